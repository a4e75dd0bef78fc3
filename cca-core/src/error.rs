//! Every return and reason code, with its meaning.

use std::fmt;
use std::str::FromStr;

/// Where a fact comes from.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Source {
    /// The manual of release 2.54.
    Manual,
    /// IBM's documentation of a later release.
    Later,
    /// No source that could be read confirms it.
    Unconfirmed,
    /// Pinion's own, in the range that IBM leaves to extensions.
    Own,
}

/// A verb's return code and reason code, written `8/39`.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
pub struct Code {
    /// 0 done, 4 done with a warning, 8 the caller's error, 12 a fault of set-up, 16 internal.
    pub return_code: u32,
    /// The cause.
    pub reason_code: u32,
}

impl Code {
    /// Done, with nothing to add.
    pub const SUCCESS: Self = Self { return_code: 0, reason_code: 0 };

    /// The code in words.
    pub fn meaning(self) -> &'static str {
        match Error::from_code(self) {
            Some(error) => error.meaning(),
            None if self == Self::SUCCESS => "success",
            None => "an unknown code",
        }
    }

    /// What the return code alone says.
    pub fn severity(self) -> &'static str {
        match self.return_code {
            0 => "done",
            4 => "done, with a warning or a negative result",
            8 => "stopped by an error in the request",
            12 => "stopped by a fault of set-up",
            16 => "stopped by an internal fault",
            _ => "not a CCA return code",
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.return_code, self.reason_code)
    }
}

impl FromStr for Code {
    type Err = &'static str;

    /// Reads `8/39`, `8/0x27`, `8/X'027'`, or a reason code alone, which has one return code.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = |text: &str| {
            let text = text.trim().to_ascii_uppercase();
            let hex =
                text.strip_prefix("0X").or_else(|| text.strip_prefix("X'")?.strip_suffix('\''));
            hex.map_or_else(|| text.parse(), |digits| u32::from_str_radix(digits, 16))
                .map_err(|_| "a code is a return code and a reason code, such as 8/39")
        };
        if let Some((left, right)) = text.split_once('/') {
            return Ok(Self { return_code: number(left)?, reason_code: number(right)? });
        }
        let reason_code = number(text)?;
        let codes = Error::ALL.iter().map(|error| error.code());
        codes
            .chain([Self::SUCCESS])
            .find(|code| code.reason_code == reason_code)
            .ok_or("no return code has that reason code")
    }
}

macro_rules! codes {
    ($($name:ident = $return:literal / $reason:literal, $source:ident, $meaning:literal;)*) => {
        /// Every outcome but plain success. Those of return code 0 and 4 are notices: the verb ran.
        ///
        /// No variant carries data, so none can leak a key or a PIN.
        #[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
        #[non_exhaustive]
        pub enum Error {
            $(#[doc = concat!($return, "/", $reason, ": ", $meaning, ".")] $name,)*
        }

        const ROWS: &[(u32, u32, Source, &str)] =
            &[$(($return, $reason, Source::$source, $meaning),)*];

        impl Error {
            /// Every variant.
            pub const ALL: &[Self] = &[$(Self::$name,)*];
        }
    };
}

impl Error {
    /// The return and reason code.
    pub const fn code(self) -> Code {
        let (return_code, reason_code, ..) = ROWS[self as usize];
        Code { return_code, reason_code }
    }

    /// The variant that has this code.
    pub fn from_code(code: Code) -> Option<Self> {
        Self::ALL.iter().copied().find(|error| error.code() == code)
    }

    /// The code in words.
    pub const fn meaning(self) -> &'static str {
        ROWS[self as usize].3
    }

    /// Where the code's number and meaning come from.
    pub const fn source(self) -> Source {
        ROWS[self as usize].2
    }

    /// Whether the verb ran to its end: return code 0 or 4.
    pub(crate) const fn is_notice(self) -> bool {
        self.code().return_code <= 4
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.meaning(), self.code())
    }
}

impl std::error::Error for Error {}

codes! {
    KeyParity = 0 / 2, Manual, "a key byte lacks odd parity";
    NothingToProcess = 0 / 8, Later, "there was nothing to process";
    MacLengthDefaulted = 0 / 151, Later, "the MAC length came from the token or defaulted to 4";
    MasterKeyEqualThirds = 0 / 701, Later, "the new master key has two equal thirds";
    MasterKeyPartParity = 0 / 702, Later, "a master-key part lacks odd parity";
    OldMasterKeyUsed = 0 / 10001, Later, "a key under the old master key was used";
    VerificationFailed = 4 / 1, Manual, "the verification failed";
    TokenIvUsed = 4 / 13, Manual, "the token's initialization vector was used in place of the parameter";
    RuleArrayTooSmall = 4 / 16, Manual, "the rule array is too small for the result";
    UnknownProfileId = 4 / 17, Manual, "no profile has that ID";
    PinMismatch = 4 / 19, Manual, "the PIN did not verify";
    NoRecordChanged = 4 / 158, Manual, "no key record was changed, deleted or written";
    ControlVectorMalformed = 4 / 166, Manual, "the control vector has bad parity, anti-variant or reserved bits";
    ControlVectorKeywordsIgnored = 4 / 179, Manual, "the control-vector keywords were ignored";
    BatteryLow = 4 / 283, Manual, "the battery is low";
    PinBlockFormatMismatch = 4 / 287, Manual, "the PIN block is inconsistent with its format";
    SignatureMismatch = 4 / 429, Manual, "the signature did not verify";
    SharesComplete = 4 / 1024, Manual, "enough shares are in to form the new master key";
    ControlVectorUnparsed = 4 / 2039, Manual, "some control-vector bits have no keyword";
    WrongPassphrase = 4 / 2042, Manual, "the passphrase is wrong";
    ExternalTokenChecksum = 8 / 12, Manual, "the external token's validation value is wrong";
    BadRequestId = 8 / 22, Manual, "the request's ID number is not valid";
    OutsideDataArea = 8 / 23, Manual, "an access fell outside the data area";
    BadVerificationPattern = 8 / 24, Manual, "the master-key verification pattern is not valid";
    BadTextLength = 8 / 25, Manual, "the text length is not valid";
    BadPin = 8 / 26, Manual, "the PIN is not valid";
    InternalTokenChecksum = 8 / 29, Manual, "the internal token's validation value is wrong";
    LabelNotFound = 8 / 30, Manual, "no key record has that label";
    NotDataKey = 8 / 31, Manual, "the control vector is not that of a DATA key";
    BadLabel = 8 / 32, Manual, "the key label's syntax is not valid";
    BadKeyword = 8 / 33, Manual, "a rule-array keyword is not valid or is missing";
    BadKeywordCombination = 8 / 34, Manual, "the rule-array keywords do not go together";
    BadRuleCount = 8 / 35, Manual, "the rule-array count is not valid";
    ActionKeywordMissing = 8 / 36, Manual, "the action keyword is missing";
    ObjectKeywordMissing = 8 / 37, Manual, "the object-type keyword is missing";
    ControlVectorViolation = 8 / 39, Manual, "the key's control vector does not allow this use";
    BadServiceCode = 8 / 40, Manual, "the service code is not numeric";
    BadKeyForm = 8 / 41, Manual, "the key form is not valid";
    BadExpirationDate = 8 / 42, Manual, "the expiration date is not valid";
    BadKeyLength = 8 / 43, Manual, "the key length is not valid";
    LabelExists = 8 / 44, Manual, "a key record already has that label";
    NotInCodeTable = 8 / 45, Manual, "the string is not in the code table";
    BadCardValidationValue = 8 / 46, Manual, "the card-validation value is not valid";
    BadTokenData = 8 / 47, Manual, "the token holds bad or undefined data";
    UnknownMasterKey = 8 / 48, Manual, "the key is under neither the current nor the old master key";
    BadTokenVersion = 8 / 49, Manual, "the token's version is not supported";
    BadKeySerialNumber = 8 / 50, Manual, "the key serial number is not valid";
    TextNotWholeBlocks = 8 / 51, Unconfirmed, "the text length is not a multiple of the block size";
    BadPadCharacter = 8 / 54, Unconfirmed, "the pad character is not valid";
    TokenIvEnciphered = 8 / 55, Unconfirmed, "the token's initialization vector is enciphered";
    BadChainingPattern = 8 / 56, Unconfirmed, "the chaining value has a bad master-key verification pattern";
    WorkingKeyParity = 8 / 58, Unconfirmed, "the working key has bad parity";
    TokenConflictsWithRules = 8 / 59, Unconfirmed, "the token's control data conflict with the rule array";
    SegmentTooShort = 8 / 60, Unconfirmed, "a FIRST or MIDDLE segment is under 8 bytes";
    BadKeyType = 8 / 61, Unconfirmed, "the key type is not valid";
    KeyAbsent = 8 / 62, Unconfirmed, "the token holds no key";
    BadTokenHeader = 8 / 63, Unconfirmed, "the token's header is wrong";
    RsaKeyUsage = 8 / 64, Manual, "the RSA key is not allowed this use";
    TokenInconsistent = 8 / 65, Unconfirmed, "the token is inconsistent";
    BadRsaBlock = 8 / 66, Unconfirmed, "the recovered RSA block is not valid";
    RsaEncryptionFailed = 8 / 67, Unconfirmed, "RSA encryption failed";
    RsaDecryptionFailed = 8 / 68, Unconfirmed, "RSA decryption failed";
    BadLength = 8 / 72, Unconfirmed, "a length or size is not valid";
    ModulusTooLong = 8 / 81, Unconfirmed, "the modulus is too long";
    BadDateOrTime = 8 / 85, Unconfirmed, "the date or time is not valid";
    AccessDenied = 8 / 90, Unconfirmed, "the role does not allow this command";
    LogonTimeSkew = 8 / 91, Unconfirmed, "the logon's time is more than 5 minutes off";
    ProfileExpired = 8 / 92, Unconfirmed, "the profile has expired";
    ProfileNotActive = 8 / 93, Unconfirmed, "the profile is not yet active";
    AuthenticationExpired = 8 / 94, Unconfirmed, "the authentication data have expired";
    DataAccessRefused = 8 / 95, Unconfirmed, "access to the data is refused";
    ClockFault = 8 / 96, Unconfirmed, "the clock failed";
    BadPinLength = 8 / 100, Unconfirmed, "the PIN length is not valid";
    BadPinCheckLength = 8 / 101, Unconfirmed, "the PIN check length is not valid";
    BadDecimalizationTable = 8 / 102, Unconfirmed, "the decimalization table is not valid";
    BadValidationData = 8 / 103, Unconfirmed, "the validation data are not valid";
    BadCustomerPin = 8 / 104, Unconfirmed, "the customer-selected PIN is not valid";
    BadTransactionSecurityParameter = 8 / 105, Unconfirmed, "the transaction security parameter is not valid";
    BadPinBlockFormat = 8 / 106, Unconfirmed, "the PIN-block format keyword is not valid";
    BadFormatControl = 8 / 107, Unconfirmed, "the format-control keyword is not valid";
    BadPadData = 8 / 108, Unconfirmed, "the pad data are not valid";
    BadExtractionMethod = 8 / 109, Unconfirmed, "the extraction keyword is not valid";
    BadPan = 8 / 110, Unconfirmed, "the PAN is not numeric";
    BadSequenceNumber = 8 / 111, Unconfirmed, "the sequence number is not valid";
    BadPinOffset = 8 / 112, Unconfirmed, "the PIN offset is not valid";
    BadPvv = 8 / 114, Unconfirmed, "the PVV is not valid";
    BadClearPin = 8 / 116, Unconfirmed, "the clear PIN is not valid";
    BadOriginOrDestination = 8 / 120, Unconfirmed, "the origin or destination ID is not valid";
    BadSourceKey = 8 / 121, Unconfirmed, "the inbound or source key is not valid";
    Pka92OwnEid = 8 / 125, Unconfirmed, "the PKA92 key bears this node's environment ID";
    TextTooLong = 8 / 153, Unconfirmed, "the text is too long";
    NotInternalToken = 8 / 154, Unconfirmed, "the key identifier is no internal token or label of one";
    BadGeneratedKeyIdentifier = 8 / 155, Unconfirmed, "the generated-key identifier is not valid or is at odds with the key form";
    KeywordUnsuited = 8 / 156, Unconfirmed, "a keyword does not suit the other parameters";
    TokenTypeKeywordMissing = 8 / 157, Unconfirmed, "the token-type keyword is missing";
    BadOptionKeyword = 8 / 159, Unconfirmed, "an option keyword is not valid";
    KeyTypeLengthMismatch = 8 / 160, Unconfirmed, "the key type and length disagree";
    BadDataSetNameLength = 8 / 161, Unconfirmed, "the data-set name's length is not valid";
    BadOffset = 8 / 162, Unconfirmed, "the offset is not valid";
    BadDataSetName = 8 / 163, Unconfirmed, "the data-set name is not valid";
    OutputOverlapsInput = 8 / 164, Unconfirmed, "the output overlaps the input";
    BadCarryOverCount = 8 / 165, Unconfirmed, "the chaining vector's carry-over count is not valid";
    BadMac = 8 / 168, Unconfirmed, "the hexadecimal MAC is not valid, or the session's MAC is wrong";
    BadMdcTextLength = 8 / 169, Unconfirmed, "the MDC text length is not valid";
    SystemAuthorityNeeded = 8 / 170, Unconfirmed, "operating-system authority is needed";
    BadControlArrayCount = 8 / 171, Unconfirmed, "the control-array count is not valid";
    TokenLacksControlVector = 8 / 175, Unconfirmed, "the token has no control vector";
    TokenIsNull = 8 / 180, Unconfirmed, "the token is null";
    WrongTokenKind = 8 / 181, Unconfirmed, "the token is of the wrong kind, or its first byte is not valid";
    KeyTypeMismatch = 8 / 183, Unconfirmed, "the key type disagrees with the control vector";
    NullPointer = 8 / 184, Unconfirmed, "a required parameter is missing or its pointer is null";
    FileError = 8 / 185, Unconfirmed, "a file could not be read or written";
    BadControlVectorType = 8 / 186, Unconfirmed, "the control vector's key type is not valid";
    MacLengthMismatch = 8 / 187, Unconfirmed, "the MAC length disagrees with the control vector";
    BadMacLength = 8 / 191, Unconfirmed, "the MAC length is not valid";
    BadRecordChecksum = 8 / 192, Unconfirmed, "the record's validation value is wrong";
    AllocationFailed = 8 / 204, Unconfirmed, "memory could not be allocated";
    PaddingWithContinue = 8 / 205, Unconfirmed, "X9.23 cannot be used with CONTINUE";
    DecipherMethodMismatch = 8 / 323, Unconfirmed, "the deciphering method differs from the enciphering one";
    NotImplemented = 8 / 335, Unconfirmed, "the function is not implemented";
    ControlVectorParity = 8 / 340, Unconfirmed, "a control vector has odd parity";
    BufferTooSmall = 8 / 343, Unconfirmed, "the buffer is too small for the result";
    DataTooShort = 8 / 374, Unconfirmed, "there are fewer data than expected";
    KeyStorageFault = 8 / 377, Unconfirmed, "key storage failed";
    OutsidePermittedTime = 8 / 382, Unconfirmed, "the role may not be used at this time";
    BadCommandData = 8 / 385, Unconfirmed, "the data are not valid for the command";
    BadUserOrRoleId = 8 / 387, Unconfirmed, "the user or role ID is not valid";
    ProfileUnusable = 8 / 393, Unconfirmed, "the profile cannot be used";
    PastExpirationDate = 8 / 394, Unconfirmed, "the expiration date has passed";
    UserNotVerified = 8 / 397, Unconfirmed, "the user must be verified first";
    TooManyLogonFailures = 8 / 398, Unconfirmed, "the profile has had too many logon failures";
    PinBlockInvalid = 8 / 407, Unconfirmed, "the PIN block is inconsistent";
    TooMuchOutput = 8 / 605, Unconfirmed, "there is too much output";
    WeakMasterKey = 8 / 703, Manual, "a third of the new master key is a weak key";
    MasterKeyReused = 8 / 704, Manual, "the new master key has the pattern of the current or the old one";
    SameExporters = 8 / 705, Unconfirmed, "both exporters are the same key";
    BadPadCount = 8 / 706, Unconfirmed, "the pad count of the deciphered text is not valid";
    MasterKeyRegisterState = 8 / 707, Unconfirmed, "the master-key registers are in the wrong state";
    AlgorithmUnavailable = 8 / 713, Unconfirmed, "the algorithm is not available";
    ReservedParameterUsed = 8 / 714, Unconfirmed, "a reserved parameter is not null";
    SetHashMismatch = 8 / 718, Unconfirmed, "the SET block's hash is wrong";
    SetBadBlockType = 8 / 719, Unconfirmed, "the SET block's BT field is not valid";
    SetBadFirstByte = 8 / 720, Unconfirmed, "the SET block's first byte is not valid";
    SetBadVerificationField = 8 / 721, Unconfirmed, "the SET block's V field is not valid";
    BadKeyStoragePath = 8 / 752, Unconfirmed, "the key-storage path cannot be used";
    KeyStorageNotOpened = 8 / 753, Unconfirmed, "key storage cannot be opened";
    InternalKeyTestFailed = 8 / 754, Unconfirmed, "an internal key test failed";
    KeyStorageNotCreated = 8 / 756, Unconfirmed, "key storage cannot be created";
    BadModulusLength = 8 / 760, Unconfirmed, "the modulus length is not valid";
    BadExponentLength = 8 / 761, Unconfirmed, "the exponent length is not valid";
    BadKeyValuesLength = 8 / 762, Unconfirmed, "a length in the key-values structure is not valid";
    BadSectionId = 8 / 763, Unconfirmed, "the token has a section ID that is not valid";
    BadPkaTokenField = 8 / 770, Manual, "a field of the PKA token is not valid";
    NotLoggedOn = 8 / 771, Manual, "the user is not logged on";
    RoleNotFound = 8 / 772, Manual, "there is no such role";
    ProfileNotFound = 8 / 773, Manual, "there is no such profile";
    ProfileExists = 8 / 774, Manual, "the profile exists already";
    NotReplaceable = 8 / 775, Manual, "the data may not be replaced";
    AlreadyLoggedOn = 8 / 776, Manual, "the user is logged on already";
    BadAuthenticationData = 8 / 777, Manual, "the authentication data are not valid";
    BadRoleChecksum = 8 / 778, Manual, "the role's checksum is wrong";
    BadProfileChecksum = 8 / 779, Manual, "the profile's checksum is wrong";
    BadProfileData = 8 / 780, Manual, "the profile's data are not valid";
    BadRoleData = 8 / 781, Manual, "the role's data are not valid";
    BadFunctionControlHeader = 8 / 782, Manual, "the function-control vector's header is not valid";
    FunctionControlForbids = 8 / 783, Manual, "the function-control vector forbids the command";
    ProfileInUse = 8 / 784, Manual, "the profile is in use";
    RoleInUse = 8 / 785, Manual, "the role is in use";
    RetainedKeyExists = 8 / 1025, Manual, "a registered or retained key already has that name";
    RetainedKeyNotFound = 8 / 1026, Manual, "no registered or retained key has that name";
    EidAlreadySet = 8 / 1027, Manual, "the environment ID is set already";
    SharesAlreadySet = 8 / 1028, Manual, "the master-key share numbers are set already";
    BadEid = 8 / 1029, Manual, "the environment ID is not valid";
    ShareDataFault = 8 / 1030, Manual, "the master-key share data cannot be used";
    RetainedKeyFault = 8 / 1031, Manual, "the registered or retained key cannot be used";
    RegisteredHashFault = 8 / 1032, Manual, "the registered key hash cannot be used";
    HashNotRegistered = 8 / 1033, Manual, "the public key's hash is not registered";
    PublicKeyNotRegistered = 8 / 1034, Manual, "the public key is not registered";
    CertificateSignatureMismatch = 8 / 1035, Manual, "the certificate's signature did not verify";
    ShareDistributionFault = 8 / 1037, Manual, "master-key share distribution failed";
    HashNotForCloning = 8 / 1038, Manual, "the key hash is not marked for cloning";
    RegisteredHashMismatch = 8 / 1039, Manual, "the key's hash differs from the registered one";
    ShareKeyEncipherFailed = 8 / 1040, Manual, "the share-enciphering key could not be enciphered";
    ShareKeyDecipherFailed = 8 / 1041, Unconfirmed, "the share-enciphering key could not be deciphered";
    ShareSigningFailed = 8 / 1042, Unconfirmed, "the share could not be signed";
    ShareSignatureMismatch = 8 / 1043, Unconfirmed, "the share's signature did not verify";
    ProductDataUnreadable = 8 / 1044, Unconfirmed, "the product data cannot be read";
    CloneEncipherFailed = 8 / 1045, Unconfirmed, "the cloning data could not be enciphered";
    CloneDecipherFailed = 8 / 1046, Unconfirmed, "the cloning data could not be deciphered";
    SharesNotLoaded = 8 / 1047, Unconfirmed, "the master key cannot be loaded from the shares";
    BadCloneSection = 8 / 1048, Unconfirmed, "a section of the cloning data is not valid";
    BadShareIndex = 8 / 1049, Unconfirmed, "the share index is not valid";
    RsaKeyOwnEid = 8 / 1050, Unconfirmed, "the RSA-enciphered key bears this node's environment ID";
    KeyNotForCloning = 8 / 1051, Unconfirmed, "the private key is not marked for cloning";
    BadDefaultCoprocessor = 8 / 2034, Unconfirmed, "the default-coprocessor variable is not valid";
    BadChainingVector = 8 / 2036, Unconfirmed, "the chaining vector is not valid";
    NoPrivateKey = 8 / 2038, Unconfirmed, "no RSA private key was given";
    BadCurrentKeySerialNumber = 8 / 2050, Unconfirmed, "the current key serial number is not valid";
    OaepBadMessageLength = 8 / 2051, Unconfirmed, "the OAEP message length is not valid";
    OaepNoMessage = 8 / 2053, Unconfirmed, "the OAEP block holds no message";
    OaepBadParameters = 8 / 2054, Unconfirmed, "the OAEP encoding parameters are not valid";
    RsaKeyTooSmall = 8 / 2055, Unconfirmed, "the RSA key is too small for the DES key";
    HalvesChangeForbidden = 8 / 2062, Unconfirmed, "the role does not let a key part change whether the key's halves are equal";
    TokenNotNull = 8 / 2065, Unconfirmed, "the token is not null";
    SetUnexpectedPinBlock = 8 / 3001, Unconfirmed, "the SET block holds a PIN block that was not asked for";
    KeyStorageFull = 12 / 97, Later, "key storage is full";
    ServerUnavailable = 12 / 196, Later, "the driver or server is missing or stopped, or a file's permissions are wrong";
    KeyStorageUnavailable = 12 / 197, Later, "the key-storage file is missing or cannot be read or written";
    KeyStorageInvalid = 12 / 206, Later, "the key-storage file is not valid, or is under another master key";
    BadVerificationFlags = 12 / 207, Later, "the profile's verification-method flags are not valid";
    OutOfMemory = 12 / 324, Later, "the host or the coprocessor is out of memory";
    DeviceUnavailable = 12 / 338, Later, "the coprocessor is absent or silent";
    MasterKeyNotLoaded = 12 / 764, Later, "the master key is not loaded";
    BadKeyStorageDirectory = 12 / 768, Unconfirmed, "the key-storage directory is not valid";
    SemaphoreUnavailable = 12 / 2045, Unconfirmed, "a lock could not be had";
    TooManyKeys = 12 / 2046, Unconfirmed, "there are too many keys to list";
    SecurityServerFailed = 16 / 99, Later, "the security server failed";
    CryptographicFault = 16 / 336, Later, "a cryptographic component failed";
    DeviceSoftwareFault = 16 / 337, Later, "the device software failed";
    CommunicationFault = 16 / 339, Later, "interprocess communication failed";
    BadVerbDataLength = 16 / 444, Later, "the length of the verb's own data is not valid";
    RequestInconsistent = 16 / 556, Later, "the request block is inconsistent";
    EngineInconsistent = 16 / 708, Later, "the engine gave inconsistent data";
    MasterKeyUnreadable = 16 / 709, Later, "the master-key data cannot be read";
    MasterKeyNotUpdated = 16 / 710, Later, "the master-key data cannot be updated";
    MasterKeyManagerFailed = 16 / 712, Later, "the master-key manager failed";
    RequestNotSent = 16 / 2047, Later, "the request could not be sent to the coprocessor";
    InternalAllocationFailed = 16 / 2057, Later, "an internal allocation failed";
    OaepFailed = 16 / 2058, Later, "the OAEP routine failed";
    OaepHashFailed = 16 / 2059, Later, "the OAEP hash failed";
    EqualHalvesForbidden = 8 / 20480, Own, "the role forbids a double-length key with equal halves";
    WeakerWrappingKey = 8 / 20481, Own, "the role forbids wrapping a key under a weaker one";
    DecimalizationTableNotApproved = 8 / 20482, Own, "the decimalization table is not an approved one";
    PinTranslationForbidden = 8 / 20483, Own, "the role forbids a change of PAN, or a PIN block that is not bound to it";
    PinRateExceeded = 8 / 20484, Own, "too many PINs have failed at this terminal";
    KeyBlockMalformed = 8 / 20485, Own, "the key block's length, header or coding is not valid";
    KeyBlockMacMismatch = 8 / 20486, Own, "the key block's MAC is wrong: it was changed, or is under another key";
    KeyBlockVersionMismatch = 8 / 20487, Own, "the key block's version does not suit the wrapping key";
    KeyBlockUsageUnsupported = 8 / 20488, Own, "the key block's usage, algorithm and mode do not match a key type";
    BadOptionalBlock = 8 / 20489, Own, "an optional block of the key block is not valid";
    TokenIntegrity = 8 / 20490, Own, "the token was changed, or is under another key";
    BadChipData = 8 / 20491, Own, "the chip card's data are not valid";
    KeyBlockAmbiguous = 8 / 20500, Own, "the key block's mode allows two key types, and none was chosen";
    DamagedState = 12 / 20493, Own, "the node's stored state is damaged";
    NewerState = 12 / 20494, Own, "the node was written by a newer release of Pinion";
    RecordChanged = 8 / 20492, Own, "the key record was changed by another caller meanwhile";
}
