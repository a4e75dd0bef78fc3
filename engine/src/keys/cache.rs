//! A bounded table with one probe for each look-up.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;

#[derive(Clone)]
struct Entry<K, V> {
    key: K,
    value: V,
}

/// Values may hold secrets: each is dropped where it lies, never moved, so that it wipes itself.
#[derive(Clone)]
pub(crate) struct Cache<K, V> {
    table: HashTable<Entry<K, V>>,
    hasher: RandomState,
    evictions: u64,
}

impl<K: Copy + Eq + Hash, V: Clone + Default> Cache<K, V> {
    pub(crate) fn with_capacity(capacity: usize) -> Self {
        let table = HashTable::with_capacity(capacity);
        Self { table, hasher: RandomState::default(), evictions: 0 }
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    #[inline]
    pub(crate) fn get(&self, key: K) -> Option<&V> {
        let entry = self.table.find(self.hasher.hash_one(key), |entry| entry.key == key);
        entry.map(|entry| &entry.value)
    }

    /// The value of `key`, which starts as the default. The table may pass its bound until the
    /// next [`Cache::trim`].
    pub(crate) fn entry(&mut self, key: K) -> &mut V {
        if self.table.len() == self.table.capacity() {
            self.grow();
        }
        let hash = |entry: &Entry<K, V>| self.hasher.hash_one(entry.key);
        let entry = self.table.entry(self.hasher.hash_one(key), |entry| entry.key == key, hash);
        &mut entry.or_insert_with(|| Entry { key, value: V::default() }).into_mut().value
    }

    fn grow(&mut self) {
        let hash = |entry: &Entry<K, V>| self.hasher.hash_one(entry.key);
        let mut larger = HashTable::with_capacity(self.table.len() + self.table.len() / 4 + 16);
        for entry in &self.table {
            larger.insert_unique(hash(entry), entry.clone(), hash);
        }
        self.table = larger;
    }

    pub(crate) fn remove(&mut self, key: K) {
        let hash = self.hasher.hash_one(key);
        if let Some(index) = self.table.find_bucket_index(hash, |entry| entry.key == key) {
            self.vacate(index);
        }
    }

    fn vacate(&mut self, index: usize) {
        if let Ok(mut entry) = self.table.get_bucket_entry(index) {
            entry.get_mut().value = V::default();
            entry.remove();
        }
    }

    /// Evicts at random, which costs a hit no write and has no worst order of arrival.
    pub(crate) fn trim(&mut self, len_max: usize) {
        while self.table.len() > len_max {
            self.evictions += 1;
            self.vacate(self.hasher.hash_one(self.evictions) as usize % self.table.num_buckets());
        }
    }
}

impl<K: Copy + Eq + Hash, V: Clone + Default> Default for Cache<K, V> {
    fn default() -> Self {
        Self::with_capacity(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stays_within_its_bound_and_keeps_values_with_their_keys() {
        let mut cache = Cache::<u32, u32>::default();
        for key in 0..20_000 {
            *cache.entry(key) = !key;
            cache.trim(100);
        }
        let kept: Vec<_> = (0..20_000).filter_map(|key| Some((key, *cache.get(key)?))).collect();
        assert_eq!(kept.len(), 100);
        assert!(kept.iter().all(|&(key, value)| value == !key));
        assert!(cache.table.num_buckets() <= 512);
    }
}
