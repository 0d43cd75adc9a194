/* STUART, wired to a host that is set to 115200 baud, 8N1. */
#include <stdlib.h>

#include "emulator.h"

enum { DATA = 0x00, IER = 0x04, IIR_FCR = 0x08, LCR = 0x0C, MCR = 0x10, LSR = 0x14, MSR = 0x18 };
enum { SPR = 0x1C, ISR = 0x20, FOR = 0x24 };
enum {
    RECEIVE = 0x01,
    TRANSMIT = 0x02,
    LINE_STATUS = 0x04,
    TIMEOUT = 0x10,
    UNIT_ON = 0x40,
    NRZ_OR_DMA = 0xA0
};
enum { FORMAT_8N1 = 0x03, DIVISOR_ACCESS = 0x80, INTERRUPTS_OUT = 0x08, LOOP_OR_FLOW = 0x30 };
enum { FIFOS_ON = 0x01, FLUSH_RECEIVED = 0x02, FLUSH_UNSENT = 0x04 }; /* in the FCR */
enum { NO_CAUSE = 0x01, HOST_DIVISOR = 921600 / 115200, PIN_RXD = 46, PIN_TXD = 47 };
enum { BATCH = 64 }; /* the host gets bytes when the line falls quiet, or this many have gone */

static unsigned depth(const struct uart *uart)
{
    return uart->has_fifos ? sizeof uart->received : 1;
}

static bool matches_host(const struct board *board)
{
    const struct uart *uart = &board->uart;
    return uart->divisor[0] == HOST_DIVISOR && !uart->divisor[1]
        && (uart->format & 0x7F) == FORMAT_8N1 && uart->enable & UNIT_ON
        && board->system.clocks & CLOCK_STUART;
}

/* From when the transmit FIFO is at least half empty. */
static ps room_at(const struct uart *uart)
{
    return uart->sent_at - (depth(uart) / 2 + 1) * UART_BYTE;
}

static ps timeout_at(const struct uart *uart)
{
    return uart->enable & TIMEOUT && uart->received_count ? uart->last_received + 4 * UART_BYTE
                                                          : NEVER;
}

/* The low bits of the IIR. */
static u32 cause(const struct board *board)
{
    const struct uart *uart = &board->uart;
    if (uart->enable & LINE_STATUS && uart->overrun)
        return 0x06;
    if (uart->enable & RECEIVE && uart->received_count >= uart->trigger)
        return 0x04;
    if (board->now >= timeout_at(uart))
        return 0x0C;
    return uart->enable & TRANSMIT && board->now >= room_at(uart) ? 0x02 : NO_CAUSE;
}

void uart_signal(struct board *board)
{
    const struct uart *uart = &board->uart;
    bool raised =
        uart->enable & UNIT_ON && uart->modem & INTERRUPTS_OUT && cause(board) != NO_CAUSE;
    interrupts_drive(board, BIT(SOURCE_STUART), raised ? BIT(SOURCE_STUART) : 0);
    ps room = uart->enable & TRANSMIT && room_at(uart) > board->now ? room_at(uart) : NEVER;
    ps timeout = timeout_at(uart) > board->now ? timeout_at(uart) : NEVER;
    board_schedule(board, EVENT_UART_SIGNAL, MIN(room, timeout));
}

bool uart_send_from_host(struct board *board, const u8 *bytes, size_t count)
{
    struct line *line = &board->line;
    if (line->first + line->count + count > line->room) {
        size_t room = 2 * (line->count + count);
        struct arrival *coming = malloc(room * sizeof *coming);
        if (!coming)
            return false;
        if (line->count)
            memcpy(coming, line->coming + line->first, line->count * sizeof *coming);
        free(line->coming);
        line->coming = coming;
        line->first = 0;
        line->room = room;
    }
    line->free_at = MAX(line->free_at, board->emulator->now);
    for (size_t n = 0; n < count; n++)
        line->coming[line->first + line->count++] =
            (struct arrival){line->free_at += UART_BYTE, bytes[n]};
    if (line->count)
        board_schedule(board, EVENT_UART_ARRIVAL, line->coming[line->first].when);
    return true;
}

void uart_byte_arrives(struct board *board)
{
    struct line *line = &board->line;
    struct uart *uart = &board->uart;
    u8 byte = line->coming[line->first++].byte;
    if (--line->count)
        board_schedule(board, EVENT_UART_ARRIVAL, line->coming[line->first].when);
    if (!matches_host(board) || !gpio_is_input(board, PIN_RXD, 2))
        return;
    if (uart->received_count < depth(uart)) {
        uart->received[(uart->first_received + uart->received_count++) % sizeof uart->received] =
            byte;
    } else {
        uart->overrun = true;
        board->monitor.seen.uart_overruns++;
    }
    uart->last_received = board->now;
    uart_signal(board);
}

static void schedule_delivery(struct board *board)
{
    const struct uart *uart = &board->uart;
    ps beyond_batch = uart->sending_count > BATCH ? uart->sending_count - BATCH : 0;
    board_schedule(board, EVENT_UART_DELIVERY,
                   uart->sending_count ? uart->sent_at - beyond_batch * UART_BYTE : NEVER);
}

/* Hand the host the bytes that have left. */
void uart_deliver(struct board *board)
{
    struct uart *uart = &board->uart;
    struct line *line = &board->line;
    unsigned unsent = (unsigned)((MAX(uart->sent_at - board->now, 0) + UART_BYTE - 1) / UART_BYTE);
    unsigned done = uart->sending_count - MIN(unsent, uart->sending_count);
    if (done && matches_host(board) && gpio_is_output(board, PIN_TXD, 1)
        && line->output_count + done <= sizeof line->output) {
        memcpy(line->output + line->output_count, uart->sending, done);
        line->output_count += done;
        board->host_events |= HOST_EVENT_OUTPUT;
    }
    memmove(uart->sending, uart->sending + done, uart->sending_count -= done);
    schedule_delivery(board);
}

/* A reset cuts off whatever is being sent. */
void uart_reset(struct board *board)
{
    uart_deliver(board);
    board->uart = (struct uart){.trigger = 1};
    schedule_delivery(board);
    uart_signal(board);
}

static void send(struct board *board, u8 byte)
{
    struct uart *uart = &board->uart;
    if (uart->sent_at - board->now > depth(uart) * UART_BYTE
        || uart->sending_count == sizeof uart->sending) {
        monitor_misuse(board, "a byte was lost, as STUART's transmit FIFO was full");
        return;
    }
    uart->sent_at = MAX(uart->sent_at, board->now) + UART_BYTE;
    uart->sending[uart->sending_count++] = byte;
    schedule_delivery(board);
}

static u32 take_received(struct board *board)
{
    struct uart *uart = &board->uart;
    if (!uart->received_count)
        return 0;
    u8 byte = uart->received[uart->first_received++ % sizeof uart->received];
    uart->received_count--;
    busy_loop_disturbed(board);
    uart_signal(board);
    return byte;
}

static u32 line_status(struct board *board)
{
    struct uart *uart = &board->uart;
    bool has_room = board->now >= room_at(uart), empty = board->now >= uart->sent_at;
    u32 status = (uart->received_count ? 0x01 : 0) | (has_room ? 0x20 : 0) | (empty ? 0x40 : 0);
    busy_loop_steady_until(board, empty ? NEVER : has_room ? uart->sent_at : room_at(uart));
    if (!uart->overrun)
        return status;
    uart->overrun = false;
    busy_loop_disturbed(board);
    uart_signal(board);
    return status | 0x02;
}

u32 uart_read(struct board *board, u32 offset)
{
    struct uart *uart = &board->uart;
    uart->divisor_just_written = false;
    if (offset <= IER && uart->format & DIVISOR_ACCESS)
        return uart->divisor[offset / 4];
    switch (offset) {
    case DATA: return take_received(board);
    case IER: return uart->enable;
    case IIR_FCR: return cause(board) | (uart->has_fifos ? 0xC0 : 0);
    case LCR: return uart->format;
    case MCR: return uart->modem;
    case LSR: return line_status(board);
    case SPR: return uart->scratch;
    case FOR: return uart->received_count % sizeof uart->received;
    default: return 0; /* there are no modem lines, and infrared and auto-baud are off */
    }
}

/* Switching the FIFOs on or off empties both. The byte in the shift register still leaves. */
static void control_fifos(struct board *board, u8 value)
{
    static const unsigned triggers[] = {1, 8, 16, 32};
    struct uart *uart = &board->uart;
    bool switched = uart->has_fifos != (value & FIFOS_ON);
    uart->has_fifos = value & FIFOS_ON;
    uart->trigger = uart->has_fifos ? triggers[value >> 6] : 1;
    if (switched || value & FLUSH_RECEIVED)
        uart->received_count = 0;
    if ((switched || value & FLUSH_UNSENT) && uart->sending_count > 1) {
        uart->sent_at -= (uart->sending_count - 1) * UART_BYTE;
        uart->sending_count = 1;
        schedule_delivery(board);
    }
}

void uart_write(struct board *board, u32 offset, u32 value)
{
    struct uart *uart = &board->uart;
    u8 byte = (u8)value;
    if (offset != DATA && uart->sending_count)
        uart_deliver(board); /* what has left did so under the old settings */
    bool is_divisor = offset <= IER && uart->format & DIVISOR_ACCESS;
    if (is_divisor && uart->divisor_just_written)
        monitor_careless(board, "STUART's divisor got two writes in a row (erratum 75)");
    uart->divisor_just_written = is_divisor;
    if (is_divisor) {
        uart->divisor[offset / 4] = byte;
    } else if ((offset == IER && byte & NRZ_OR_DMA) || (offset == MCR && byte & LOOP_OR_FLOW)
               || (offset >= ISR && byte)) {
        board_limit(board, "STUART's DMA, NRZ, loop-back, flow control, infrared or auto-baud");
    } else if (offset == DATA) {
        send(board, byte);
    } else if (offset == IER) {
        uart->enable = byte;
    } else if (offset == IIR_FCR) {
        control_fifos(board, byte);
    } else if (offset == LCR) {
        uart->format = byte;
    } else if (offset == MCR) {
        uart->modem = byte;
    } else if (offset == SPR) {
        uart->scratch = byte;
    } else if (offset == LSR || offset == MSR) {
        monitor_doubtful(board, "a write to STUART's read-only register at 0x%02x", offset);
    }
    uart_signal(board);
}
