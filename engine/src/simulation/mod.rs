//! The real shards and forwarder on one thread, with simulated streams, journal and clock.

mod allocation;
mod faults;
mod node;
mod parties;
mod pipe;
mod repetition;
mod rig;
