//! Acts on a whole node. No role governs them, since whoever holds the seal has the store itself,
//! but each is audited.

use std::path::Path;

use pinion_store::{Act, Backend, Inventory, Seal, Store, Unseal};

use crate::error::Result;

/// [`Store::backup`], on the record.
pub fn backup(store: &Store, file: &Path) -> Result<Inventory> {
    audited(store, "backup", &file.display().to_string(), || store.backup(file))
}

/// [`Store::restore`], on the restored node's record.
pub fn restore(file: &Path, dir: &Path, unseal: &Unseal) -> Result<(Store, Inventory)> {
    let (store, inventory) = Store::restore(file, dir, unseal)?;
    store.audit(&act("restore", &file.display().to_string()), "ok")?;
    Ok((store, inventory))
}

/// [`Store::copy_to`], on the record.
pub fn copy(store: &Store, to: Backend) -> Result<Inventory> {
    audited(store, "store copy", &format!("to {to}"), || store.copy_to(to))
}

/// [`Store::reseal`], on the record.
pub fn reseal(store: &Store, seal: &Seal) -> Result<()> {
    audited(store, "store reseal", "", || store.reseal(seal))
}

fn act(action: &str, subject: &str) -> Act {
    let holder = format!("holder of the seal (uid {})", rustix::process::getuid().as_raw());
    Act::new(&holder, action, subject)
}

/// The entry goes first, so that a copy holds the entry for its own making.
fn audited<T>(
    store: &Store,
    action: &str,
    subject: &str,
    work: impl FnOnce() -> std::result::Result<T, pinion_store::Error>,
) -> Result<T> {
    let act = act(action, subject);
    store.audit(&act, "begun")?;
    let outcome = work();
    if let Err(error) = &outcome {
        // The first error is the one to report.
        let _ = store.audit(&act, &format!("refused: {error}"));
    }
    Ok(outcome?)
}
