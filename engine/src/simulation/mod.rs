//! The real shards, forwarders and trackers on one thread, with simulated streams, store and clocks.

mod allocation;
mod bank;
mod bench;
mod books;
mod cluster;
mod copies;
mod database;
mod faults;
mod layers;
mod node;
mod pipe;
mod rig;
mod stencils;
mod terminals;
mod timers;
mod world;
