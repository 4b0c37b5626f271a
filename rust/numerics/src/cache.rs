//! What a solver keeps from one problem to the next, whatever its type.

use std::any::Any;

/// Results must never depend on what was solved before, so it holds space and structure, not values.
#[derive(Default)]
pub struct WorkspaceCache(Option<Box<dyn Any + Send>>);

impl WorkspaceCache {
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// What is kept if it has this type, or else a new one in its place.
    pub fn get<T: Any + Send>(&mut self, new: impl FnOnce() -> T) -> &mut T {
        self.0.take_if(|kept| !kept.is::<T>());
        self.0.get_or_insert_with(|| Box::new(new())).downcast_mut().expect("any other type was dropped above")
    }
}
