//! A lock for our own tables. It is libc's, so that a sanitizer sees it and a forked child can
//! renew it.

use libc::{PTHREAD_MUTEX_INITIALIZER, pthread_mutex_t};
use std::cell::UnsafeCell;

pub struct Lock<T> {
    mutex: UnsafeCell<pthread_mutex_t>,
    value: UnsafeCell<T>,
}

// SAFETY: the value is reached only while the mutex is held.
unsafe impl<T: Send> Sync for Lock<T> {}

impl<T> Lock<T> {
    pub const fn new(value: T) -> Self {
        Self {
            mutex: UnsafeCell::new(PTHREAD_MUTEX_INITIALIZER),
            value: UnsafeCell::new(value),
        }
    }

    /// Signals must be blocked, or a handler could wait here for its own thread.
    pub fn with<R>(&'static self, body: impl FnOnce(&mut T) -> R) -> R {
        self.lock();
        // SAFETY: we hold the mutex.
        unsafe { self.use_and_unlock(body) }
    }

    /// Returns `None` if the lock is held.
    pub fn try_with<R>(&'static self, body: impl FnOnce(&mut T) -> R) -> Option<R> {
        // SAFETY: the mutex is initialized and never moves, and the value is used only once we hold
        // it.
        unsafe {
            (libc::pthread_mutex_trylock(self.mutex.get()) == 0).then(|| self.use_and_unlock(body))
        }
    }

    pub fn lock(&'static self) {
        // SAFETY: the mutex is initialized, and never moves.
        unsafe { libc::pthread_mutex_lock(self.mutex.get()) };
    }

    /// # Safety
    /// This thread must hold the mutex.
    pub unsafe fn use_and_unlock<R>(&self, body: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: we hold the mutex, so no other reference to the value exists.
        unsafe {
            let result = body(&mut *self.value.get());
            libc::pthread_mutex_unlock(self.mutex.get());
            result
        }
    }

    /// # Safety
    /// This must be the only thread, as in a forked child, and it must not be using the value.
    pub unsafe fn renew(&self) {
        // SAFETY: no other thread exists that could use the mutex.
        unsafe { self.mutex.get().write(PTHREAD_MUTEX_INITIALIZER) };
    }
}
