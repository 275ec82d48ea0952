//! An append-only log whose oldest items can be forgotten.

/// A log that has shrunk to a quarter keeps room for this many more than twice its items.
const SLACK: usize = 4096;

/// Positions count from the first item ever pushed, and wrap.
///
/// Unlike a ring it starts again at the front of its memory every round or two, so it stays in cache
/// however large it once was.
pub(super) struct Log<T> {
    items: Vec<T>,
    /// The position of `items[0]`, and how many from there on are forgotten.
    base: u32,
    forgotten: usize,
}

impl<T> Log<T> {
    pub fn new() -> Self {
        Self { items: Vec::new(), base: 0, forgotten: 0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.items.len() - self.forgotten
    }

    /// The position of the oldest item.
    #[inline]
    pub fn tail(&self) -> u32 {
        self.base.wrapping_add(self.forgotten as u32)
    }

    /// The position that the next item will have.
    #[inline(always)]
    pub fn head(&self) -> u32 {
        self.base.wrapping_add(self.items.len() as u32)
    }

    #[inline(always)]
    pub fn push(&mut self, item: T) -> &mut T {
        self.items.push_mut(item)
    }

    /// It may also find an item that has been forgotten.
    #[inline(always)]
    pub fn get(&self, position: u32) -> Option<&T> {
        self.items.get(position.wrapping_sub(self.base) as usize)
    }

    #[inline(always)]
    pub fn get_mut(&mut self, position: u32) -> Option<&mut T> {
        self.items.get_mut(position.wrapping_sub(self.base) as usize)
    }

    /// Oldest first.
    #[inline]
    pub fn items(&self) -> &[T] {
        &self.items[self.forgotten..]
    }

    /// Forgets the `count` oldest items. They are dropped once they outnumber the others.
    pub fn forget(&mut self, count: usize) {
        self.forgotten += count;
        if self.forgotten > self.len() {
            let roomy = 2 * self.items.len() + SLACK;
            self.items.drain(..self.forgotten);
            (self.base, self.forgotten) = (self.tail(), 0);
            if self.items.capacity() > 4 * roomy {
                self.items.shrink_to(roomy);
            }
        }
    }
}
