//! The batch operations.

use std::mem;

use cca_des::{Direction, Kernel};

use super::handles::PinUse;
use super::jobs::{
    ArpcRequest, ArqcCheck, CvvCheck, EncipheredPin, Failure, MacCheck, MacRequest, PinCheck,
    PinKey, PinReference, PinTranslation,
};
use super::lanes::chip::ChipLanes;
use super::lanes::cvv::CvvLanes;
use super::lanes::mac::MacLanes;
use super::lanes::pin::{Envelope, PinReader, PinWriter};
use super::lanes::scratch::{Secrets, TripleLanes, recycle};
use crate::rules::digits::{Digits, Pin};
use crate::rules::emv::Arpc;
use crate::rules::mac::Mac;
use crate::rules::pin_block::PinBlock;
use crate::rules::pin_method::{self, DecimalizationTable};

/// A kernel and its scratch space. Keep one for each thread.
///
/// Each operation takes any number of jobs, of any mix of methods, formats and keys, and gives
/// one result for each, in order. Once it has seen its largest batch it allocates no more.
pub struct Batch {
    kernel: Kernel,
    verdicts: Vec<Result<(), Failure>>,
    macs: MacLanes,
    given_macs: Vec<Option<Mac>>,
    cvvs: CvvLanes,
    given_cvvs: Secrets<Digits>,
    reader: PinReader,
    writer: PinWriter,
    spare_targets: Vec<Option<Envelope<'static>>>,
    references: Vec<Reference>,
    reference_lanes: TripleLanes,
    pins: Secrets<Pin>,
    chip: ChipLanes,
}

impl Batch {
    /// `seed` must be random and secret: the fill of ISO formats 1, 3 and 4 comes from it.
    pub fn new(kernel: Kernel, seed: [u8; 32]) -> Self {
        Self {
            kernel,
            verdicts: Vec::new(),
            macs: MacLanes::default(),
            given_macs: Vec::new(),
            cvvs: CvvLanes::default(),
            given_cvvs: Secrets::default(),
            reader: PinReader::default(),
            writer: PinWriter::new(seed),
            spare_targets: Vec::new(),
            references: Vec::new(),
            reference_lanes: TripleLanes::default(),
            pins: Secrets::default(),
            chip: ChipLanes::default(),
        }
    }

    /// The kernel that does the DES work.
    pub fn kernel(&self) -> Kernel {
        self.kernel
    }

    /// Generates MACs.
    pub fn generate_macs<'a>(
        &mut self,
        jobs: impl IntoIterator<Item = MacRequest<'a>>,
    ) -> &[Result<Mac, Failure>] {
        let jobs = jobs.into_iter().map(|job| (job.key.verifier().clear(), job.method, job.text));
        self.macs.run(self.kernel, jobs)
    }

    /// Verifies MACs.
    pub fn verify_macs<'a>(
        &mut self,
        jobs: impl IntoIterator<Item = MacCheck<'a>>,
    ) -> &[Result<(), Failure>] {
        let jobs = jobs.into_iter().map(|job| {
            self.given_macs.push(Mac::from_bytes(job.mac));
            (job.key.clear(), job.method, job.text)
        });
        let right = self.macs.run(self.kernel, jobs);
        self.verdicts.clear();
        self.verdicts.extend(right.iter().zip(self.given_macs.drain(..)).map(|(right, given)| {
            verdict((*right)?.starts_with(&given.ok_or(Failure::BadInput)?))
        }));
        self.macs.wipe();
        &self.verdicts
    }

    /// Verifies card verification values.
    pub fn verify_cvvs<'a>(
        &mut self,
        jobs: impl IntoIterator<Item = CvvCheck<'a>>,
    ) -> &[Result<(), Failure>] {
        for job in jobs {
            // What does not parse has no digits, which the lanes refuse.
            let given = Digits::parse(job.cvv).unwrap_or_default();
            self.cvvs.push(job.key.halves(), &job.card, given.count());
            self.given_cvvs.push(given);
        }
        self.verdicts.clear();
        self.cvvs.run(self.kernel, |job, right| {
            self.verdicts.push(right.and_then(|right| verdict(right == self.given_cvvs[job])));
        });
        self.given_cvvs.wipe();
        &self.verdicts
    }

    /// Verifies PINs. Only [`Failure::Mismatch`] means that a wrong one was entered.
    pub fn verify_pins<'a>(
        &mut self,
        jobs: impl IntoIterator<Item = PinCheck<'a>>,
    ) -> &[Result<(), Failure>] {
        for job in jobs {
            let prepared = Reference::prepare(&job);
            match prepared {
                Ok(_) => job.pin.read(PinUse::Verify, &mut self.reader),
                Err(failure) => self.reader.refuse(failure),
            }
            let (reference, key, block) = prepared.unwrap_or_default();
            self.reference_lanes.push(key, block);
            self.references.push(reference);
        }
        self.compare_pins()
    }

    fn compare_pins(&mut self) -> &[Result<(), Failure>] {
        self.verdicts.clear();
        self.reader.run(self.kernel, |job, pin| {
            self.verdicts.push(pin.map(drop));
            let pin = pin.unwrap_or_default();
            if self.references[job].table.is_none() {
                let block = &mut self.reference_lanes.blocks[job];
                *block = pin_method::pvv_block(*block, pin);
            }
            self.pins.push(pin);
        });
        self.reference_lanes.run(self.kernel, Direction::Encipher);
        let evidence = self.pins.iter().zip(&*self.reference_lanes.blocks);
        let jobs = self.verdicts.iter_mut().zip(self.references.drain(..));
        for ((result, reference), (pin, enciphered)) in jobs.zip(evidence) {
            *result = result.and(verdict(reference.matches(*pin, *enciphered)));
        }
        self.reference_lanes.wipe();
        self.pins.wipe();
        &self.verdicts
    }

    /// Translates PINs. Every block is decoded and laid out afresh, so a bad one goes no further.
    pub fn translate_pins<'a>(
        &mut self,
        jobs: impl IntoIterator<Item = PinTranslation<'a>>,
    ) -> &[Result<PinBlock, Failure>] {
        let mut targets: Vec<Option<Envelope<'a>>> = mem::take(&mut self.spare_targets);
        jobs.into_iter().for_each(|PinTranslation { pin, key, format }| {
            match key.clear_for(pin.format, format) {
                Ok(key) => {
                    pin.read(PinUse::between(pin.format, format), &mut self.reader);
                    targets.push(Some(Envelope::new(key, format, pin.pan)));
                }
                Err(failure) => {
                    self.reader.refuse(failure);
                    targets.push(None);
                }
            }
        });
        self.reencipher_pins(targets)
    }

    fn reencipher_pins(
        &mut self,
        targets: Vec<Option<Envelope<'_>>>,
    ) -> &[Result<PinBlock, Failure>] {
        self.writer.start();
        self.reader.run(self.kernel, |job, pin| match (pin, &targets[job]) {
            (Ok(pin), Some(target)) => self.writer.push(target, pin),
            (pin, _) => self.writer.refuse(pin.err().unwrap_or(Failure::NotPermitted)),
        });
        self.spare_targets = recycle(targets);
        self.writer.run(self.kernel)
    }

    /// Verifies chip cards' request cryptograms.
    pub fn verify_arqcs<'a>(
        &mut self,
        jobs: impl IntoIterator<Item = ArqcCheck<'a>>,
    ) -> &[Result<(), Failure>] {
        let jobs = jobs.into_iter().map(|ArqcCheck { key, transaction, arqc }| {
            self.given_macs.push(Mac::from_bytes(&arqc));
            (key.halves(), &transaction.keys, transaction.text())
        });
        let right = self.chip.arqcs(self.kernel, jobs);
        self.verdicts.clear();
        self.verdicts.extend(right.iter().zip(self.given_macs.drain(..)).map(|(right, given)| {
            let right = Mac::des(u64::from_be_bytes((*right)?));
            verdict(given.is_some_and(|given| right.starts_with(&given)))
        }));
        self.chip.wipe();
        &self.verdicts
    }

    /// Generates response cryptograms.
    pub fn generate_arpcs<'a>(
        &mut self,
        jobs: impl IntoIterator<Item = ArpcRequest<'a>>,
    ) -> &[Result<Arpc, Failure>] {
        let jobs = jobs.into_iter().map(|ArpcRequest { request, response }| {
            (request.key.halves(), &request.transaction.keys, request.arqc, response)
        });
        self.chip.arpcs(self.kernel, jobs)
    }
}

#[inline]
fn verdict(matches: bool) -> Result<(), Failure> {
    if matches { Ok(()) } else { Err(Failure::Mismatch) }
}

impl EncipheredPin<'_> {
    /// Hands the block to the reader, if its key allows this use.
    #[inline(always)]
    fn read(&self, usage: PinUse, reader: &mut PinReader) {
        let (key, ksn, working_key) = match self.key {
            PinKey::Static(key) => (key.clear_for(usage), None, None),
            PinKey::Dukpt(base, ksn) => (base.clear_for(usage), Some(ksn), base.working_key()),
        };
        let &Self { format, pan, block, .. } = self;
        match key {
            Ok(key) => reader.push(Envelope { key, ksn, working_key, format, pan }, block),
            Err(failure) => reader.refuse(failure),
        }
    }
}

/// A [`PinReference`] once its key has gone to the lanes.
#[derive(Clone, Copy, Default)]
struct Reference {
    /// An offset's table. A PVV has none.
    table: Option<DecimalizationTable>,
    value: Digits,
}

impl Reference {
    /// Also gives the key, and the block to encipher under it, still without the PIN.
    #[inline]
    fn prepare(job: &PinCheck<'_>) -> Result<(Self, [u64; 2], u64), Failure> {
        let (key, table, block, value, most) = match job.reference {
            PinReference::Pvv { key, key_index, pvv } => {
                (key.halves()?, None, pin_method::pvv_account(job.pin.pan, key_index), pvv, 4)
            }
            PinReference::Offset { key, validation, offset } => {
                (key.halves()?, Some(key.table()), Some(validation.block()), offset, 12)
            }
        };
        let value = Digits::parse(value).filter(|value| (4..=most).contains(&value.count()));
        let (value, block) = value.zip(block).ok_or(Failure::BadInput)?;
        Ok((Self { table, value }, key, block))
    }

    #[inline]
    fn matches(&self, pin: Pin, enciphered: u64) -> bool {
        self.value
            == match self.table {
                None => pin_method::pvv(enciphered),
                Some(table) => table.offset(enciphered, pin, self.value.count()),
            }
    }
}
