//! The S-boxes as circuits. Printed by `examples/find_circuits.rs`: do not edit.

use super::plane::Plane;

/// 55 gates.
#[inline(always)]
pub(super) fn s1([x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {
    let x6 = x4 ^ x1;
    let x7 = x6 & !x0;
    let x8 = x3 & !x4;
    let x9 = x0 ^ x8;
    let x10 = x9 & !x4;
    let x11 = x3 ^ x10;
    let x12 = x7 | x11;
    let x13 = x12 & !x9;
    let x14 = x9 ^ x11;
    let x15 = x0 & !x1;
    let x16 = x14 & !x15;
    let x17 = x5 & x16;
    let x18 = x13 ^ x17;
    let x19 = x18 & !x2;
    let x20 = x2 & !x4;
    let x21 = x20 ^ x1;
    let x22 = x21 ^ x5;
    let x23 = x22 & !x8;
    let x24 = x23 ^ x12;
    let x25 = x24 ^ x4;
    let x26 = x19 ^ x25;
    let x27 = x16 & !x25;
    let x28 = x2 ^ x17;
    let x29 = x16 | x7;
    let x30 = x3 ^ x29;
    let x31 = x28 | x30;
    let x32 = x31 & !x27;
    let x33 = x32 & !x5;
    let x34 = x22 & x2;
    let x35 = x24 | x10;
    let x36 = x35 ^ x9;
    let x37 = x34 ^ x36;
    let x38 = x33 ^ x37;
    let x39 = x14 ^ x28;
    let x40 = x31 & x5;
    let x41 = x40 ^ x30;
    let x42 = x26 ^ x41;
    let x43 = x42 & !x4;
    let x44 = x37 | x40;
    let x45 = x44 & !x4;
    let x46 = x39 | x33;
    let x47 = x14 ^ x46;
    let x48 = x47 & !x45;
    let x49 = x48 & !x1;
    let x50 = x43 | x49;
    let x51 = x39 ^ x50;
    let x52 = x19 | x43;
    let x53 = x33 ^ x52;
    let x54 = x37 & !x6;
    let x55 = x53 | x54;
    let x56 = x1 & x55;
    let x57 = x23 & !x3;
    let x58 = x45 ^ x57;
    let x59 = x58 ^ x39;
    let x60 = x56 ^ x59;
    [!x26, !x38, !x51, x60]
}

/// 48 gates.
#[inline(always)]
pub(super) fn s2([x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {
    let x6 = x0 | x5;
    let x7 = x6 ^ x2;
    let x8 = x2 & !x7;
    let x9 = x3 ^ x4;
    let x10 = x0 ^ x9;
    let x11 = x8 ^ x10;
    let x12 = x7 ^ x3;
    let x13 = x5 & !x12;
    let x14 = x1 & !x13;
    let x15 = x0 & !x14;
    let x16 = x11 ^ x15;
    let x17 = x16 & !x4;
    let x18 = x5 & !x17;
    let x19 = x1 ^ x18;
    let x20 = x19 & !x0;
    let x21 = x9 & !x3;
    let x22 = x4 & !x2;
    let x23 = x5 | x22;
    let x24 = x21 ^ x23;
    let x25 = x20 | x24;
    let x26 = x25 & !x1;
    let x27 = x26 | x0;
    let x28 = x5 & x27;
    let x29 = x19 ^ x13;
    let x30 = x25 ^ x12;
    let x31 = x17 ^ x26;
    let x32 = x31 ^ x7;
    let x33 = x27 ^ x32;
    let x34 = x33 ^ x14;
    let x35 = x34 & !x1;
    let x36 = x30 ^ x35;
    let x37 = x29 & x36;
    let x38 = x10 ^ x37;
    let x39 = x22 & !x38;
    let x40 = x26 ^ x39;
    let x41 = x4 ^ x40;
    let x42 = x28 & !x41;
    let x43 = x11 ^ x35;
    let x44 = x42 ^ x43;
    let x45 = x7 & !x23;
    let x46 = x19 & !x45;
    let x47 = x43 | x8;
    let x48 = x34 & !x3;
    let x49 = x31 ^ x14;
    let x50 = x48 ^ x49;
    let x51 = x50 & !x4;
    let x52 = x47 ^ x51;
    let x53 = x46 ^ x52;
    [!x44, !x38, !x53, !x32]
}

/// 49 gates.
#[inline(always)]
pub(super) fn s3([x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {
    let x6 = x5 ^ x4;
    let x7 = x6 ^ x3;
    let x8 = x7 | x4;
    let x9 = x8 & !x3;
    let x10 = x6 | x9;
    let x11 = x9 ^ x0;
    let x12 = x5 ^ x11;
    let x13 = x10 & x12;
    let x14 = x1 & !x5;
    let x15 = x13 ^ x14;
    let x16 = x15 ^ x9;
    let x17 = x8 ^ x16;
    let x18 = x2 & x4;
    let x19 = x5 & x1;
    let x20 = x10 ^ x19;
    let x21 = x18 ^ x20;
    let x22 = x17 ^ x21;
    let x23 = x22 & !x0;
    let x24 = x1 | x16;
    let x25 = x2 & x24;
    let x26 = x23 ^ x25;
    let x27 = x17 | x2;
    let x28 = x8 & x27;
    let x29 = x28 | x0;
    let x30 = x27 ^ x29;
    let x31 = x1 & !x15;
    let x32 = x26 & !x2;
    let x33 = x31 & !x32;
    let x34 = x7 ^ x33;
    let x35 = x34 ^ x30;
    let x36 = x2 ^ x35;
    let x37 = x12 & !x36;
    let x38 = x30 ^ x37;
    let x39 = x14 ^ x38;
    let x40 = x32 | x0;
    let x41 = x39 & !x40;
    let x42 = x26 ^ x41;
    let x43 = x7 ^ x42;
    let x44 = x12 ^ x14;
    let x45 = x44 & !x32;
    let x46 = x8 & !x21;
    let x47 = x10 & !x46;
    let x48 = x2 ^ x47;
    let x49 = x45 ^ x48;
    let x50 = x48 | x34;
    let x51 = x50 & !x7;
    let x52 = x0 & !x51;
    let x53 = x52 & !x37;
    let x54 = x22 ^ x53;
    [!x43, x49, !x36, x54]
}

/// 29 gates.
#[inline(always)]
pub(super) fn s4([x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {
    let x6 = x3 ^ x0;
    let x7 = x4 ^ x2;
    let x8 = x7 & !x1;
    let x9 = x8 ^ x6;
    let x10 = x9 ^ x0;
    let x11 = x10 ^ x4;
    let x12 = x7 & !x9;
    let x13 = x11 & !x12;
    let x14 = x6 ^ x13;
    let x15 = x1 ^ x3;
    let x16 = x10 | x6;
    let x17 = x15 ^ x16;
    let x18 = x13 | x2;
    let x19 = x17 ^ x18;
    let x20 = x10 ^ x19;
    let x21 = x20 ^ x7;
    let x22 = x14 | x21;
    let x23 = x22 ^ x9;
    let x24 = x15 & x23;
    let x25 = x24 ^ x1;
    let x26 = x19 ^ x5;
    let x27 = x5 & !x26;
    let x28 = x25 ^ x27;
    let x29 = x14 ^ x28;
    let x30 = x29 ^ x26;
    let x31 = x14 & !x5;
    let x32 = x31 ^ x23;
    let x33 = x30 ^ x32;
    let x34 = x32 ^ x28;
    [x33, !x34, !x30, !x29]
}

/// 53 gates.
#[inline(always)]
pub(super) fn s5([x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {
    let x6 = x4 ^ x1;
    let x7 = x5 ^ x6;
    let x8 = x0 ^ x7;
    let x9 = x8 ^ x4;
    let x10 = x9 | x6;
    let x11 = x10 & !x0;
    let x12 = x11 ^ x7;
    let x13 = x0 & x4;
    let x14 = x13 ^ x3;
    let x15 = x14 ^ x11;
    let x16 = x12 & x5;
    let x17 = x16 & x4;
    let x18 = x15 ^ x17;
    let x19 = x18 & !x3;
    let x20 = x6 & !x12;
    let x21 = x3 & !x20;
    let x22 = x5 | x3;
    let x23 = x22 | x1;
    let x24 = x2 ^ x23;
    let x25 = x21 | x24;
    let x26 = x1 & !x16;
    let x27 = x26 ^ x0;
    let x28 = x27 | x17;
    let x29 = x25 ^ x28;
    let x30 = x2 & !x29;
    let x31 = x16 ^ x30;
    let x32 = x3 ^ x31;
    let x33 = x32 & x2;
    let x34 = x19 ^ x33;
    let x35 = x12 ^ x34;
    let x36 = x22 & !x14;
    let x37 = x24 & !x36;
    let x38 = x24 ^ x18;
    let x39 = x38 & x1;
    let x40 = x39 ^ x32;
    let x41 = x40 & !x0;
    let x42 = x37 ^ x41;
    let x43 = x3 ^ x42;
    let x44 = x43 & !x4;
    let x45 = x44 ^ x40;
    let x46 = x22 & !x33;
    let x47 = x45 ^ x46;
    let x48 = x47 | x27;
    let x49 = x10 & !x3;
    let x50 = x48 ^ x49;
    let x51 = x32 & !x50;
    let x52 = x37 | x51;
    let x53 = x8 ^ x52;
    let x54 = x28 ^ x41;
    let x55 = x23 & !x54;
    let x56 = x48 ^ x55;
    let x57 = x56 ^ x38;
    let x58 = x1 ^ x45;
    [x35, x53, !x57, x58]
}

/// 45 gates.
#[inline(always)]
pub(super) fn s6([x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {
    let x6 = x5 & !x0;
    let x7 = x3 ^ x6;
    let x8 = x4 | x7;
    let x9 = x8 ^ x1;
    let x10 = x9 & !x2;
    let x11 = x7 & !x3;
    let x12 = x5 & !x11;
    let x13 = x0 ^ x4;
    let x14 = x13 & !x12;
    let x15 = x9 ^ x14;
    let x16 = x7 ^ x2;
    let x17 = x4 | x2;
    let x18 = x17 & !x14;
    let x19 = x16 ^ x18;
    let x20 = x8 & !x6;
    let x21 = x20 & !x19;
    let x22 = x15 | x21;
    let x23 = x16 & !x22;
    let x24 = x12 & !x23;
    let x25 = x10 ^ x24;
    let x26 = x25 ^ x19;
    let x27 = x5 ^ x13;
    let x28 = x27 | x21;
    let x29 = x28 ^ x3;
    let x30 = x9 & !x0;
    let x31 = x8 & !x26;
    let x32 = x3 & !x31;
    let x33 = x25 & !x32;
    let x34 = x22 & !x33;
    let x35 = x30 ^ x34;
    let x36 = x2 & !x35;
    let x37 = x29 ^ x36;
    let x38 = x1 & !x32;
    let x39 = x37 ^ x38;
    let x40 = x4 & x29;
    let x41 = x18 | x13;
    let x42 = x1 & x41;
    let x43 = x42 & !x40;
    let x44 = x43 ^ x19;
    let x45 = x2 & !x1;
    let x46 = x13 | x40;
    let x47 = x32 ^ x46;
    let x48 = x45 ^ x47;
    let x49 = x12 & !x34;
    let x50 = x48 ^ x49;
    [!x26, !x39, x44, x50]
}

/// 47 gates.
#[inline(always)]
pub(super) fn s7([x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {
    let x6 = x4 ^ x2;
    let x7 = x0 & !x6;
    let x8 = x7 ^ x3;
    let x9 = x0 & !x8;
    let x10 = x9 | x2;
    let x11 = x10 ^ x1;
    let x12 = x5 ^ x3;
    let x13 = x1 & !x12;
    let x14 = x3 | x13;
    let x15 = x14 ^ x1;
    let x16 = x11 & x15;
    let x17 = x12 ^ x0;
    let x18 = x3 & !x4;
    let x19 = x18 ^ x9;
    let x20 = x19 & x5;
    let x21 = x20 ^ x2;
    let x22 = x1 & !x21;
    let x23 = x17 ^ x22;
    let x24 = x23 & !x0;
    let x25 = x2 & x0;
    let x26 = x25 & !x13;
    let x27 = x26 ^ x15;
    let x28 = x3 & !x6;
    let x29 = x4 & x28;
    let x30 = x29 | x17;
    let x31 = x27 ^ x30;
    let x32 = x31 ^ x4;
    let x33 = x24 ^ x32;
    let x34 = x16 ^ x33;
    let x35 = x34 | x19;
    let x36 = x7 ^ x35;
    let x37 = x25 ^ x12;
    let x38 = x37 ^ x11;
    let x39 = x36 ^ x38;
    let x40 = x30 & !x7;
    let x41 = x26 | x40;
    let x42 = x28 | x5;
    let x43 = x42 ^ x16;
    let x44 = x43 & !x1;
    let x45 = x14 & !x25;
    let x46 = x45 ^ x6;
    let x47 = x46 & !x5;
    let x48 = x44 ^ x47;
    let x49 = x41 ^ x48;
    let x50 = x18 & x36;
    let x51 = x6 | x50;
    let x52 = x51 ^ x23;
    [x39, !x33, x49, x52]
}

/// 45 gates.
#[inline(always)]
pub(super) fn s8([x0, x1, x2, x3, x4, x5]: [Plane; 6]) -> [Plane; 4] {
    let x6 = x2 ^ x0;
    let x7 = x1 & !x5;
    let x8 = x0 & !x2;
    let x9 = x8 | x1;
    let x10 = x9 ^ x3;
    let x11 = x4 | x10;
    let x12 = x7 ^ x11;
    let x13 = x6 ^ x12;
    let x14 = x0 & !x5;
    let x15 = x14 & x9;
    let x16 = x10 | x15;
    let x17 = x6 & !x4;
    let x18 = x8 & !x17;
    let x19 = x18 & !x13;
    let x20 = x19 ^ x14;
    let x21 = x1 | x2;
    let x22 = x21 ^ x4;
    let x23 = x20 ^ x22;
    let x24 = x16 ^ x23;
    let x25 = x3 & !x24;
    let x26 = x14 | x4;
    let x27 = x26 ^ x21;
    let x28 = x10 & x5;
    let x29 = x24 & x28;
    let x30 = x29 ^ x1;
    let x31 = x27 | x30;
    let x32 = x31 & !x25;
    let x33 = x13 ^ x32;
    let x34 = x32 & !x0;
    let x35 = x24 | x34;
    let x36 = x5 | x18;
    let x37 = x35 ^ x36;
    let x38 = x33 ^ x37;
    let x39 = x20 ^ x17;
    let x40 = x39 ^ x37;
    let x41 = x28 & !x38;
    let x42 = x41 ^ x26;
    let x43 = x42 & !x3;
    let x44 = x1 ^ x43;
    let x45 = x44 ^ x39;
    let x46 = x30 & !x43;
    let x47 = x40 | x39;
    let x48 = x24 & !x47;
    let x49 = x46 | x48;
    let x50 = x49 ^ x13;
    [!x38, !x40, x45, !x50]
}
