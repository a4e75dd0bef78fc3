//! `pinion serve` and `pinion check`, on real sockets.

mod cards;
mod configuration;
mod exchange;
mod guards;
mod links;
mod records;
mod reversals;
mod sandbox;
mod versions;
mod wires;

use crate::harness::{Card, Ended, Link, Message, Running, Sandbox, pinion, wait_until};

const TERMINAL: &str = "T0000001";

impl Sandbox {
    /// Replaces some text of the configuration.
    #[track_caller]
    fn edit(&self, old: &str, new: &str) -> &Self {
        self.configure(|text| text.replacen(old, new, 1));
        self
    }

    fn add_to_listener(&self, settings: &str) -> &Self {
        self.edit("name = \"atm\"\n", &format!("name = \"atm\"\n{settings}\n"))
    }

    fn add_to_upstream(&self, settings: &str) -> &Self {
        self.edit("name = \"switch\"\n", &format!("name = \"switch\"\n{settings}\n"))
    }

    /// Puts a route before all others. One that does not forward approves.
    fn add_route(&self, settings: &str) -> &Self {
        let end = if settings.contains("forward =") { "" } else { "approve = true\n" };
        self.edit("[[route]]\n", &format!("[[route]]\n{settings}\n{end}\n[[route]]\n"))
    }

    /// So that a busy machine does not time a request out that a test means to answer.
    fn be_patient(&self) -> &Self {
        self.edit("timeout = \"2s\"", "timeout = \"25s\"")
    }

    /// The engine, the switch's end of its link, and a terminal.
    fn serve_with_switch(&self) -> (Running, Link, Link) {
        let switch = self.switch();
        (self.serve(), switch.accept(), self.connect())
    }

    /// Stops the engine, and insists that it neither sent the switch anything more nor still owes it a
    /// reversal. Waiting for silence instead would pass whenever the machine is slow.
    #[track_caller]
    fn assert_nothing_follows(&self, mut engine: Running, mut switch: Link) {
        engine.signal(rustix::process::Signal::TERM);
        while let Some(frame) = switch.read_frame() {
            let message = Message::decode(&frame, self.dialect, None);
            assert_eq!(message.mti, "0800", "the switch got {message:?}");
        }
        assert!(engine.wait().success());
        let records = self.records(&[]);
        assert!(records.iter().all(|record| record["state"] != "pending"), "{records:?}");
    }

    fn import_key(&self, label: &str, kind: &[&str], value: &str) {
        let file = self.file("part");
        std::fs::write(&file, value).unwrap();
        let mut import = pinion();
        import.args(["key", "import", self.dir(), label, "--part", "only", "--replace"]);
        Ended::of(import.args(["--part-file", &file, "--type"]).args(kind)).success();
    }
}

impl Link {
    #[track_caller]
    fn code_for(&mut self, request: &Message) -> String {
        self.exchange(request)[39].to_owned()
    }
}

#[track_caller]
fn wait_for_log(engine: &Running, text: &str) {
    wait_until(text, || engine.output().contains(text));
}

fn withdrawal(prefix: &str) -> Message {
    Card::new(prefix, 1).withdrawal(TERMINAL)
}
