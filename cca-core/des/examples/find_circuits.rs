//! Searches for small circuits of the S-boxes, and prints `src/avx2/bit_sliced/circuits.rs`.
//!
//! `cargo run --release -p cca-des --example find_circuits` takes some minutes. It builds circuits
//! by splitting on inputs, in Matthew Kwan's manner, and then anneals them: a random gate is
//! rebuilt from other signals, with freedom on the inputs for which no output depends on it.

#[allow(dead_code, unused_imports)]
#[path = "../src/fips.rs"]
mod fips;

use fastrand::Rng;

/// How many circuits start. After each heat of annealing, the larger half drop out.
const STARTERS: usize = 16;
/// The steps of a heat, shared among its circuits.
const HEAT_STEPS: usize = 1_000_000;
/// The chance that a circuit with one more gate is kept, at a heat's first step and at its last.
const GROWTH: [f64; 2] = [0.13, 0.04];

/// A signal's value for each of the 64 inputs of a box.
type Table = u64;
/// A signal's number and table.
type Source = (usize, Table);

const INPUTS: [Table; 6] = [
    0xFFFF_FFFF_0000_0000,
    0xFFFF_0000_FFFF_0000,
    0xFF00_FF00_FF00_FF00,
    0xF0F0_F0F0_F0F0_F0F0,
    0xCCCC_CCCC_CCCC_CCCC,
    0xAAAA_AAAA_AAAA_AAAA,
];

/// Every gate that makes zero of zeros. Each is one instruction, and only an output needs a NOT.
#[derive(Clone, Copy)]
enum Operation {
    Xor,
    And,
    Or,
    FirstOnly,
    SecondOnly,
}

use Operation::{And, FirstOnly, Or, SecondOnly, Xor};

impl Operation {
    const ALL: [Self; 5] = [Xor, And, Or, FirstOnly, SecondOnly];

    fn apply(self, first: Table, second: Table) -> Table {
        match self {
            Xor => first ^ second,
            And => first & second,
            Or => first | second,
            FirstOnly => first & !second,
            SecondOnly => !first & second,
        }
    }

    /// What the second operand must be for the result to meet `need`, if any will do.
    fn second_need(self, first: Table, need: Need) -> Option<Need> {
        let wrong = [0, !0].map(|second| (self.apply(first, second) ^ need.table) & need.care);
        (wrong[0] & wrong[1] == 0).then_some(Need { table: wrong[0], care: wrong[0] | wrong[1] })
    }
}

/// A table, of which only the bits of `care` count.
#[derive(Clone, Copy)]
struct Need {
    table: Table,
    care: Table,
}

/// Signals are numbered: the inputs, then the gates, each after its operands.
#[derive(Clone, Default)]
struct Circuit {
    gates: Vec<(Operation, usize, usize)>,
    outputs: [usize; 4],
}

impl Circuit {
    fn push(&mut self, operation: Operation, first: usize, second: usize) -> usize {
        self.gates.push((operation, first, second));
        INPUTS.len() + self.gates.len() - 1
    }

    /// A circuit to start from.
    fn new(tables: [Table; 4], rng: &mut Rng) -> Self {
        let mut order = [0, 1, 2, 3];
        rng.shuffle(&mut order);
        order.into_iter().fold(Self::default(), |circuit, at| {
            let (mut circuit, signal) = circuit.meet(Need { table: tables[at], care: !0 }, rng);
            circuit.outputs[at] = signal;
            circuit
        })
    }

    /// Every signal's table, with one of them inverted.
    fn simulate(&self, inverted: Option<usize>) -> Vec<Table> {
        let mut signals = Vec::with_capacity(INPUTS.len() + self.gates.len());
        signals.extend(INPUTS);
        for &(operation, first, second) in &self.gates {
            let table = operation.apply(signals[first], signals[second]);
            signals.push(if inverted == Some(signals.len()) { !table } else { table });
        }
        signals
    }

    /// The signals that do not depend on `signal`, with their tables.
    fn independent_of(&self, signal: usize, tables: &[Table]) -> Vec<Source> {
        let mut depends = vec![false; tables.len()];
        for (&(_, first, second), at) in self.gates.iter().zip(INPUTS.len()..) {
            depends[at] = at == signal || depends[first] || depends[second];
        }
        tables.iter().copied().enumerate().filter(|&(at, _)| !depends[at]).collect()
    }

    /// A signal that meets `need`, made of `sources` and a chain of up to `gates` new gates. The
    /// last gate takes an operand from `firsts`.
    fn chain(
        &mut self,
        need: Need,
        firsts: &[Source],
        sources: &[Source],
        gates: usize,
    ) -> Option<usize> {
        let found = sources.iter().find(|(_, table)| (table ^ need.table) & need.care == 0);
        if found.is_some() || gates == 0 {
            return found.map(|&(signal, _)| signal);
        }
        firsts.iter().find_map(|&(first, table)| {
            Operation::ALL.into_iter().rev().find_map(|operation| {
                let need = operation.second_need(table, need)?;
                let second = self.chain(need, sources, sources, gates - 1)?;
                Some(self.push(operation, first, second))
            })
        })
    }

    /// The circuit grown to meet any need, and the signal that does. A need that no short chain
    /// meets is met on one side of an input, and then corrected on the other.
    fn meet(mut self, need: Need, rng: &mut Rng) -> (Self, usize) {
        let mut sources: Vec<_> = self.simulate(None).into_iter().enumerate().collect();
        rng.shuffle(&mut sources);
        if let Some(signal) = (0..=2).find_map(|gates| self.chain(need, &sources, &sources, gates))
        {
            return (self, signal);
        }
        let mut sides: Vec<_> = (0..INPUTS.len())
            .flat_map(|at| [(at, And, INPUTS[at]), (at, SecondOnly, !INPUTS[at])])
            .filter(|(_, _, side)| need.care & side != 0 && need.care & !side != 0)
            .collect();
        rng.shuffle(&mut sides);
        let ways = sides.into_iter().map(|(input, operation, side)| {
            let (circuit, base) = self.clone().meet(Need { care: need.care & !side, ..need }, rng);
            let table = need.table ^ circuit.simulate(None)[base];
            let (mut circuit, rest) = circuit.meet(Need { table, care: need.care & side }, rng);
            let correction = circuit.push(operation, input, rest);
            let signal = circuit.push(Xor, base, correction);
            (circuit, signal)
        });
        ways.min_by_key(|(circuit, _)| circuit.gates.len()).expect("a need of one row is met")
    }

    /// The circuit with `new` in the place of `old`, and without the gates that nothing uses.
    fn replaced(&self, old: usize, new: usize) -> Self {
        let mut copies: Vec<_> = (0..INPUTS.len()).map(Some).collect();
        copies.resize(INPUTS.len() + self.gates.len(), None);
        let mut copy = Self { gates: Vec::with_capacity(self.gates.len() + 2), ..Self::default() };
        copy.outputs = self.outputs.map(|output| copy.take(self, output, [old, new], &mut copies));
        copy
    }

    fn take(
        &mut self,
        from: &Self,
        signal: usize,
        [old, new]: [usize; 2],
        copies: &mut [Option<usize>],
    ) -> usize {
        let signal = if signal == old { new } else { signal };
        copies[signal].unwrap_or_else(|| {
            let (operation, first, second) = from.gates[signal - INPUTS.len()];
            let first = self.take(from, first, [old, new], copies);
            let second = self.take(from, second, [old, new], copies);
            *copies[signal].insert(self.push(operation, first, second))
        })
    }

    /// An equal circuit, with a random gate rebuilt.
    fn neighbour(&self, rng: &mut Rng) -> Option<Self> {
        let signal = INPUTS.len() + rng.usize(..self.gates.len());
        let (tables, inverted) = (self.simulate(None), self.simulate(Some(signal)));
        let care = self.outputs.iter().fold(0, |care, &at| care | (tables[at] ^ inverted[at]));
        let mut sources = self.independent_of(signal, &tables);
        rng.shuffle(&mut sources);
        let (firsts, gates) =
            if rng.bool() { (&sources[..], 1) } else { (&sources[sources.len() - 3..], 2) };
        let mut grown = self.clone();
        let new = grown.chain(Need { table: tables[signal], care }, firsts, &sources, gates)?;
        Some(grown.replaced(signal, new))
    }

    fn anneal(mut self, steps: usize, rng: &mut Rng) -> Self {
        let mut best = self.clone();
        for step in 0..steps {
            let Some(next) = self.neighbour(rng) else { continue };
            let growth = GROWTH[0] + (GROWTH[1] - GROWTH[0]) * step as f64 / steps as f64;
            if next.gates.len() <= self.gates.len() || rng.f64() < growth {
                self = next;
            }
            if self.gates.len() <= best.gates.len() {
                best = self.clone();
            }
        }
        best
    }
}

fn search(tables: [Table; 4]) -> Circuit {
    let mut rng = Rng::with_seed(tables[0]);
    let mut field: Vec<_> = (0..STARTERS).map(|_| Circuit::new(tables, &mut rng)).collect();
    while field.len() > 1 {
        let steps = HEAT_STEPS / field.len();
        field = field.into_iter().map(|circuit| circuit.anneal(steps, &mut rng)).collect();
        field.sort_by_key(|circuit| circuit.gates.len());
        field.truncate(field.len() / 2);
    }
    field.remove(0)
}

fn function(sbox: usize) -> String {
    let tables = [0, 1, 2, 3].map(|output| fips::truth_table(sbox, output));
    let normal = tables.map(|table| if table & 1 == 1 { !table } else { table });
    let circuit = search(normal);
    let mut text = format!("\n/// {} gates.\n#[inline(always)]\n", circuit.gates.len());
    text += &format!("pub(super) fn s{}(", sbox + 1);
    text += "[x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {\n";
    for (&(operation, first, second), at) in circuit.gates.iter().zip(INPUTS.len()..) {
        text += &match operation {
            Xor => format!("    let x{at} = x{first} ^ x{second};\n"),
            And => format!("    let x{at} = x{first} & x{second};\n"),
            Or => format!("    let x{at} = x{first} | x{second};\n"),
            FirstOnly => format!("    let x{at} = x{first} & !x{second};\n"),
            SecondOnly => format!("    let x{at} = x{second} & !x{first};\n"),
        };
    }
    let outputs = [0, 1, 2, 3].map(|at| {
        format!("{}x{}", if tables[at] == normal[at] { "" } else { "!" }, circuit.outputs[at])
    });
    text + &format!("    [{}]\n}}\n", outputs.join(", "))
}

fn main() {
    println!("//! The S-boxes as circuits. Printed by `examples/find_circuits.rs`: do not edit.");
    println!("\nuse super::plane::Plane;");
    std::thread::scope(|scope| {
        let boxes = (0..fips::BOXES).map(|sbox| scope.spawn(move || function(sbox)));
        for search in boxes.collect::<Vec<_>>() {
            print!("{}", search.join().expect("a search does not panic"));
        }
    });
}
