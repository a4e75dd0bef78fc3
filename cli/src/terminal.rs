//! Secrets in from the terminal, and reports out to it.

use std::io::{self, BufRead, ErrorKind, IsTerminal, Write};
use std::path::Path;

use anyhow::{Context, ensure};
use zeroize::Zeroizing;

/// Reads a secret from a file; or else from the terminal, unechoed; or else as a line of the input.
pub(crate) fn secret(file: Option<&Path>, prompt: &str) -> anyhow::Result<Zeroizing<String>> {
    let prompt = prompt.trim_end_matches([' ', ':']);
    if let Some(file) = file.filter(|file| *file != Path::new("-")) {
        return Ok(pinion_store::read_secret(file)?);
    }
    let stdin = io::stdin();
    if stdin.is_terminal() {
        let typed = rpassword::prompt_password(format!("{prompt}: "));
        return Ok(typed.with_context(|| format!("{prompt}: cannot read the terminal"))?.into());
    }
    const LINE_BYTES_MAX: usize = 16 * 1024;
    let mut line = Zeroizing::new(String::with_capacity(LINE_BYTES_MAX));
    let count = io::Read::take(stdin.lock(), LINE_BYTES_MAX as u64)
        .read_line(&mut line)
        .with_context(|| format!("{prompt}: cannot read the input"))?;
    ensure!(count > 0, "{prompt}: the input has ended");
    ensure!(count < LINE_BYTES_MAX, "{prompt}: the line is too long");
    Ok(line.trim_start_matches('\u{FEFF}').trim_end_matches(['\r', '\n']).to_owned().into())
}

/// A secret that nothing can be checked against, so at a terminal it is typed twice.
pub(crate) fn new_secret(file: Option<&Path>, prompt: &str) -> anyhow::Result<Zeroizing<String>> {
    let first = secret(file, prompt)?;
    if file.is_none() && !first.is_empty() && io::stdin().is_terminal() {
        ensure!(first == secret(None, "The same again")?, "the two entries differ");
    }
    Ok(first)
}

/// Writes to standard output, whose reader may have left, as `head` does. `println!` would panic.
pub(crate) fn print(report: &str) -> io::Result<()> {
    match writeln!(io::stdout(), "{}", report.trim_end()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
        written => written,
    }
}
