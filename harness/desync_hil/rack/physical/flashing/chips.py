"""The flash chips that iMote2s are known to have."""

P30 = "0089:891c"
#: By the maker's and the device's id.
NAMES = {P30: "28F256P30B", "0089:8810": "28F256L18B"}
#: Both have four sectors of 32 KiB and then 255 of 128 KiB, which a CFI table gives as these bytes.
#: A backup of a chip with other sectors could cover less than is erased.
SECTORS = "0203008000fe000002"
#: The L18 is divided into partitions of this size. OpenOCD looks for the end of an erase at
#: address 0, where only the first partition answers.
PARTITION = 2 << 20
