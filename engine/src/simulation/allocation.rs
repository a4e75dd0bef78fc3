//! In the steady state no message makes a shard or a forwarder allocate.

use pinion_iso8583::{FieldSet, Layout};

use super::node::{CONFIG, SWITCH_MAC, Scribe, TERMINALS, TestNode, mac_key, terminal_of};
use super::parties::PAN;
use super::pipe::Pipe;
use super::rig::{Disk, Rig};
use crate::time::Time;

const NOW: Time = Time(1_767_614_400_000_000);

/// Gives every machine that is due its turns, and counts what they allocate.
fn turns(rig: &mut Rig) -> u64 {
    allocation_counter::measure(|| while rig.turn(0, NOW) {}).count_total
}

/// Takes `count` requests for each route to their approval.
fn round(rig: &mut Rig, scribe: &mut Scribe, [terminals, switch]: &[Pipe; 2], count: usize) -> u64 {
    let (mut layout, mut disk) = (Layout::new(), Disk::new());
    for (stan, pan) in
        (0..3 * count).zip(["4111111111111111", "4000000000000002", PAN].iter().cycle())
    {
        terminals.send(&scribe.withdrawal(200, pan, stan / 3 % TERMINALS, stan as u64, 100));
    }
    let mut allocations = turns(rig);
    rig.commit(&mut disk, true);
    allocations += turns(rig);
    for frame in switch.take_frames() {
        let request = scribe.read(&frame, &mut layout, |_| SWITCH_MAC);
        switch.send(&scribe.frame(request.mti().response(), SWITCH_MAC, |builder| {
            builder.copy(&request, FieldSet::of(&[7, 11, 41])).set(39, b"00");
        }));
    }
    allocations += turns(rig);
    rig.commit(&mut disk, true);
    let replies = terminals.take_frames();
    assert_eq!((replies.len(), disk.len()), (3 * count, 0));
    for frame in replies {
        let reply = scribe.read(&frame, &mut layout, |reply| mac_key(terminal_of(reply)));
        assert_eq!(reply.response_code(), Some(*b"00"));
    }
    allocations
}

fn assert_no_allocation(node: &TestNode, mut scribe: Scribe) {
    let mut rig = Rig::start(node, &mut Disk::new(), true, false);
    let pipes = [rig.connect_terminal(0), rig.connect_switch(0)];
    let mut rounds =
        |count, times| (0..times).map(|_| round(&mut rig, &mut scribe, &pipes, count)).sum::<u64>();
    assert!(rounds(100, 6) > 0, "the counter must see the buffers grow");
    assert_eq!((rounds(100, 3), rounds(1, 50), rounds(17, 5)), (0, 0, 0));
}

#[test]
fn no_allocation_to_verify_translate_or_forward() {
    assert_no_allocation(&TestNode::new(), Scribe::new());
}

#[test]
fn nor_with_aes_keys() {
    let (config, mut scribe) =
        (CONFIG.replace(r#"}.MAC""#, "}.CMAC\"\nmac.algorithm = \"cmac\""), Scribe::new());
    scribe.uses_cmac = true;
    assert_no_allocation(&TestNode::with(&config), scribe);
}
