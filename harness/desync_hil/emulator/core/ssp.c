/* SSP3 as an SPI master with the radio for its slave. The radio takes a word when it is written,
 * and the answer arrives once the word has been shifted. */
#include "board.h"

enum { SSCR0 = 0x00, SSCR1 = 0x04, SSSR = 0x08, SSDR = 0x10, SSTO = 0x28 };
enum {
    FORMAT = 0x30,
    EXTERNAL_CLOCK = 0x40, /* SSP3 has no pin for one */
    ENABLE = 0x80,
    LONG_WORDS = 1 << 20,
    NO_OVERRUN_INTERRUPT = 1 << 22
}; /* SSCR0 */
enum {
    ON_RECEIVE = 1,
    ON_TRANSMIT = 2,
    LOOP_BACK = 4,
    ON_TIMEOUT = 1 << 19,
    BY_DMA = 3 << 20
}; /* SSCR1 */
enum { SLAVE_OR_OTHER_CLOCKING = 0x03000018 }; /* in SSCR1 */
enum { SHAPE_OF_WORDS = 0x1FFF7F };            /* in SSCR0: their size, format and clock */
enum { NOT_FULL = 0x04, NOT_EMPTY = 0x08, BUSY = 0x10, WANTS_WRITING = 0x20, WANTS_READING = 0x40 };
enum { OVERRUN = 0x80, TIMED_OUT = 1 << 19 };
enum { PIN_CLOCK = 34, PIN_TXD = 35, PIN_RXD = 41 };

static void push(struct ssp_queue *queue, u32 word)
{
    queue->words[(queue->first + queue->count++) % COUNT(queue->words)] = word;
}

static u32 pop(struct ssp_queue *queue)
{
    queue->count--;
    return queue->words[queue->first++ % COUNT(queue->words)];
}

static ps next_arrival(const struct ssp *ssp)
{
    bool shifts = ssp->shifting.count && !ssp->stuck;
    return shifts ? ssp->done_at - (ssp->shifting.count - 1) * ssp->word_time : NEVER;
}

static ps timeout_at(const struct ssp *ssp)
{
    bool counts = ssp->timeout && ssp->received.count && !(ssp->status & TIMED_OUT);
    return counts ? ssp->quiet_since + ssp->timeout * (SECOND / 26000000) : NEVER;
}

static void catch_up(struct board *board)
{
    struct ssp *ssp = &board->ssp;
    while (next_arrival(ssp) <= board->now) {
        ssp->quiet_since = next_arrival(ssp);
        u32 word = pop(&ssp->shifting);
        if (ssp->received.count < SSP_DEPTH)
            push(&ssp->received, word);
        else
            ssp->status |= OVERRUN;
    }
    if (timeout_at(ssp) <= board->now)
        ssp->status |= TIMED_OUT;
}

static u32 status(const struct ssp *ssp)
{
    u32 queued = ssp->shifting.count ? ssp->shifting.count - 1 : 0, received = ssp->received.count;
    bool enabled = ssp->control0 & ENABLE;
    return ssp->status | (queued & 15) << 8 | ((received - 1) & 15) << 12
         | (queued < SSP_DEPTH ? NOT_FULL : 0) | (received ? NOT_EMPTY : 0)
         | (ssp->shifting.count ? BUSY : 0)
         | (enabled && queued <= bits(ssp->control1, 9, 6) ? WANTS_WRITING : 0)
         | (received > bits(ssp->control1, 13, 10) ? WANTS_READING : 0);
}

void ssp_signal(struct board *board)
{
    const struct ssp *ssp = &board->ssp;
    u32 causes = (ssp->control1 & ON_RECEIVE ? WANTS_READING : 0)
               | (ssp->control1 & ON_TRANSMIT ? WANTS_WRITING : 0)
               | (ssp->control1 & ON_TIMEOUT ? TIMED_OUT : 0);
    if (!causes && !(ssp->status & OVERRUN) && !(board->interrupts.pending & BIT(SOURCE_SSP3)))
        return;
    catch_up(board);
    board_schedule(board, EVENT_SSP, causes ? MIN(next_arrival(ssp), timeout_at(ssp)) : NEVER);
    causes |= ssp->control0 & NO_OVERRUN_INTERRUPT ? 0 : OVERRUN;
    interrupts_drive(board, BIT(SOURCE_SSP3), status(ssp) & causes ? BIT(SOURCE_SSP3) : 0);
}

/* Work out from the settings and the pins whether the radio understands the port. */
void ssp_rewire(struct board *board)
{
    struct ssp *ssp = &board->ssp;
    u32 divider = bits(ssp->control0, 19, 8) + 1;
    ssp->bits = (ssp->control0 & 15) + (ssp->control0 & LONG_WORDS ? 17 : 1);
    ssp->word_time = ssp->bits * divider * SECOND / 13000000;
    bool plain_spi =
        !(ssp->control0 & FORMAT || ssp->control1 & SLAVE_OR_OTHER_CLOCKING || ssp->bits % 8);
    ssp->reaches_radio = plain_spi && 13000000 / divider <= CC2420_MAX_SPI_HERTZ
                      && gpio_is_output(board, PIN_CLOCK, 3) && gpio_is_output(board, PIN_TXD, 3);
    ssp->stuck = board->defects & SSP_STUCK || ssp->has_hung || ssp->control0 & EXTERNAL_CLOCK;
    ssp->reaches_radio &= !ssp->stuck && !(board->defects & RADIO_MUTE);
    ssp->hears_radio = gpio_is_input(board, PIN_RXD, 3);
}

void ssp_reset(struct board *board)
{
    memset(&board->ssp, 0, sizeof board->ssp);
    board_schedule(board, EVENT_SSP, NEVER);
}

static void send(struct board *board, u32 word)
{
    struct ssp *ssp = &board->ssp;
    if (!(ssp->control0 & ENABLE) || ssp->shifting.count > SSP_DEPTH)
        return;
    if (++board->spi_words == board->hung_word) {
        ssp->has_hung = true;
        ssp_rewire(board);
    }
    u32 answer = 0;
    for (unsigned left = ssp->reaches_radio ? ssp->bits : 0; left; left -= 8)
        answer = answer << 8 | cc2420_exchange(board, (u8)(word >> (left - 8)));
    ssp->done_at = MAX(ssp->done_at, board->now) + ssp->word_time;
    push(&ssp->shifting, ssp->hears_radio ? answer : 0);
}

static u32 receive(struct board *board)
{
    struct ssp *ssp = &board->ssp;
    if (!ssp->received.count) {
        board_crash(board, "SSDR read before a word had arrived");
        return 0;
    }
    u32 word = pop(&ssp->received);
    ssp->quiet_since = board->now;
    busy_loop_disturbed(board);
    ssp_signal(board);
    return word;
}

u32 ssp_read(struct board *board, u32 offset)
{
    const struct ssp *ssp = &board->ssp;
    catch_up(board);
    switch (offset) {
    case SSCR0: return ssp->control0;
    case SSCR1: return ssp->control1;
    case SSSR:
        busy_loop_steady_until(board, MIN(next_arrival(ssp), timeout_at(ssp)));
        return status(ssp);
    case SSDR: return receive(board);
    case SSTO: return ssp->timeout;
    default: return bus_unmodelled(board, 0x41900000 + offset);
    }
}

/* Drivers switch its interrupts while the port is enabled, but nothing else may change then. */
static void review_change(struct board *board, u32 changed)
{
    if (changed && board->ssp.control0 & ENABLE)
        monitor_misuse(board, "SSP3's format or clock was changed while it was enabled");
}

void ssp_write(struct board *board, u32 offset, u32 value)
{
    struct ssp *ssp = &board->ssp;
    catch_up(board);
    if (offset == SSDR) {
        send(board, value);
    } else if (offset == SSCR0) {
        review_change(board, value & ENABLE ? (value ^ ssp->control0) & SHAPE_OF_WORDS : 0);
        ssp->control0 = value;
        if (!(value & ENABLE)) {
            ssp->shifting.count = ssp->received.count = 0;
            ssp->done_at = 0;
            ssp->has_hung = false;
        }
        ssp_rewire(board);
    } else if (offset == SSCR1) {
        if (value & (LOOP_BACK | BY_DMA))
            board_limit(board, "SSP3's DMA or loop-back");
        review_change(board, (value ^ ssp->control1) & SLAVE_OR_OTHER_CLOCKING);
        ssp->control1 = value;
        ssp_rewire(board);
    } else if (offset == SSSR) {
        ssp->status &= ~value;
        ssp->quiet_since = board->now;
    } else if (offset == SSTO) {
        ssp->timeout = bits(value, 23, 0);
    } else if (value) {
        bus_unmodelled(board, 0x41900000 + offset);
    }
    ssp_signal(board);
}
