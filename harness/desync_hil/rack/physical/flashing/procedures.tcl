# The procedures that desync-hil gives to OpenOCD. Each line that `reading` prints is for the
# harness, and openocd_log.py reads it.

proc reading {name value} {
    echo "desync-hil: $name $value"
}

# This starts a new try. What OpenOCD has complained of before is no longer a cause of failure.
proc start_afresh {} {
    echo "desync-hil: started"
}

# Unlike `reset run`, this leaves no debug trap to catch the mote's next watchdog reset.
proc boot {} {
    jtag arp_init-reset
}

proc try_to_halt {way} {
    start_afresh
    if {[catch {reset halt} why]} {
        echo $why
        return 0
    }
    reading halt $way
    return 1
}

# Sets hold-reset, halt mode and the reset trap in the XScale's debug register, DCSR.
proc ask_to_be_held {} {
    irscan imote2.cpu 0x09
    drscan imote2.cpu 3 0x2 32 0x40010000 1 0
    irscan imote2.cpu 0x7f
}

# Since 2013, OpenOCD writes DCSR while SRST is held, and a chip may not listen then. The versions
# that are known to have halted an iMote2 wrote it before the reset, and so does the second way.
# On a dead chain the halt seems to succeed, and it is the flash's probe that fails.
proc halt_cpu {slow_khz} {
    if {[try_to_halt usual]} return
    imote2.cpu configure -event reset-assert-pre ask_to_be_held
    if {[try_to_halt early]} return
    catch {adapter speed $slow_khz} ;# some adapters have only one
    if {[try_to_halt slow]} return
    error "target not halted"
}

# Sets three global variables: the chip's ids, its sectors as its CFI table gives them, and the
# board's unique id.
proc identify_flash {uid_address} {
    flash probe 0
    mwh 0 0x90
    set ::chip [format %04x:%04x {*}[read_memory 0 16 2]]
    mwh 0 0xff
    mwh 0xaa 0x98
    set ::sectors [format [string repeat %02x 9] {*}[read_memory 0x58 16 9]]
    mwh 0 0xff
    set ::uid [format %08x [read_memory $uid_address 32 1]]
    reading chip $::chip
    reading sectors $::sectors
    reading uid $::uid
}

# An error here ends OpenOCD before it erases anything. `file rename` never overwrites.
proc back_up {folder address size} {
    set file $folder/[format %08x $address].bin
    if {[file exists $file]} return
    if {[catch {
        file mkdir $folder
        file delete $file.part
        close [open $file.part w]
    } why]} {error "no backup file in $folder\nbecause $why"}
    if {[catch {
        dump_image $file.part $address $size
        verify_image $file.part $address bin
        if {[file size $file.part] != $size} {error "$file.part is cut short"}
        set part [open $file.part r+]; $part sync; $part close
        file rename $file.part $file
    } why]} {error "no backup: $why"}
}

# Only the checksums are compared, so that none of the flash's contents are printed.
proc compare_flash {file} {
    if {![catch {verify_image_checksum $file 0 bin}]} {
        set contents image
    } elseif {[read_memory 0 32 1] == 0xffffffff} {
        set contents blank
    } else {
        set contents other
    }
    reading contents $contents
    return $contents
}

# Lets the program start, and then reads where it is and which clocks it has switched on.
proc watch_start_up {} {
    resume
    sleep 500
    halt
    set registers [get_reg {pc cpsr}]
    reading pc [dict get $registers pc]
    reading cpsr [dict get $registers cpsr]
    reading cken [read_memory 0x41300004 32 1]
}

# It writes nothing to the flash, and leaves the mote running whatever goes wrong.
proc examine {slow_khz uid_address file} {
    set has_failed [catch {
        halt_cpu $slow_khz
        identify_flash $uid_address
        if {[compare_flash $file] eq "image"} watch_start_up
    } why]
    boot
    if {$has_failed} {error $why}
}
