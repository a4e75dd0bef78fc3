//! Why an admin act failed.

use cca_core::{Code, Failure};

/// Why an admin act failed. No variant carries a secret.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The core refused it.
    #[error(transparent)]
    Verb(#[from] Failure),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] pinion_store::Error),
    /// The request cannot be carried out as it stands.
    #[error("{0}")]
    Refused(String),
    /// The engine could not be reached, or failed.
    #[error("{0}")]
    Engine(String),
    /// A failure in one of an act's several steps.
    #[error("{0}: {1}")]
    Within(String, Box<Self>),
}

impl From<cca_core::Error> for Error {
    fn from(error: cca_core::Error) -> Self {
        Self::Verb(error.into())
    }
}

impl Error {
    /// The nearest CCA return and reason code.
    pub fn code(&self) -> Code {
        match self {
            Self::Verb(failure) => failure.error,
            Self::Store(_) => cca_core::Error::KeyStorageUnavailable,
            Self::Refused(_) => cca_core::Error::BadCommandData,
            Self::Engine(_) => cca_core::Error::DeviceUnavailable,
            Self::Within(_, cause) => return cause.code(),
        }
        .code()
    }

    /// Whether the caller's role, or the lack of one, is the cause.
    pub fn is_denial(&self) -> bool {
        use cca_core::Error::*;
        let failure = match self {
            Self::Verb(failure) => failure,
            Self::Within(_, cause) => return cause.is_denial(),
            _ => return false,
        };
        matches!(
            failure.error,
            AccessDenied
                | FunctionControlForbids
                | NotLoggedOn
                | OutsidePermittedTime
                | ProfileExpired
                | ProfileNotActive
                | ProfileUnusable
        )
    }
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

pub(crate) trait Context<T> {
    /// Says which key or step a failure concerns.
    fn context(self, place: impl ToString) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for std::result::Result<T, E> {
    fn context(self, place: impl ToString) -> Result<T> {
        self.map_err(|cause| Error::Within(place.to_string(), Box::new(cause.into())))
    }
}
