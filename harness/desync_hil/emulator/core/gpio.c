/* The GPIO unit: levels, directions, alternate functions and edges, wired as on an iMote2. */
#include "board.h"

enum { GPLR, GPDR, GPSR, GPCR, GRER, GFER, GEDR }; /* 12 bytes apart, for three banks */
enum { GAFR = 0x54, GAFR_END = 0x74, FOURTH_BANK = 0x100 };
enum { PIN_RADIO_RESET = 22, PIN_RADIO_SELECT = 39, PIN_RADIO_REGULATOR = 115 };

static bool has_mode(const struct gpio *gpio, unsigned pin, bool output, unsigned function)
{
    return (gpio->banks[pin / 32].direction >> pin % 32 & 1) == output
        && (gpio->functions[pin / 16] >> 2 * (pin % 16) & 3) == function;
}

bool gpio_is_input(const struct board *board, unsigned pin, unsigned function)
{
    return system_pins_released(board) && has_mode(&board->gpio, pin, false, function);
}

bool gpio_is_output(const struct board *board, unsigned pin, unsigned function)
{
    return has_mode(&board->gpio, pin, true, function);
}

/* The level of a pin, which is `undriven` unless it is a plain output. */
bool gpio_output_level(const struct board *board, unsigned pin, bool undriven)
{
    const struct gpio_bank *bank = &board->gpio.banks[pin / 32];
    return bank->plain_outputs & BIT(pin % 32) ? bank->driven & BIT(pin % 32) : undriven;
}

bool gpio_detects_edges(const struct board *board, unsigned pin)
{
    const struct gpio_bank *bank = &board->gpio.banks[pin / 32];
    return (bank->rising | bank->falling) & BIT(pin % 32);
}

static void drive_radio(struct board *board)
{
    bool deselected = gpio_output_level(board, PIN_RADIO_SELECT, true);
    if (deselected && board->radio.port.selected && board->ssp.done_at > board->now)
        board_crash(board, "the radio was deselected while SSP3 was still shifting");
    cc2420_select(board, !deselected);
    cc2420_set_power_pins(board, gpio_output_level(board, PIN_RADIO_REGULATOR, false),
                          gpio_output_level(board, PIN_RADIO_RESET, false));
}

static void review_inputs(struct board *board)
{
    static const struct {
        u8 pin;
        bool is_plain;
    } inputs[] = {{PIN_FIFOP, true}, {1, true},   {PIN_SFD, true}, {PIN_FIFO, true},
                  {PIN_CCA, true},   {41, false}, {46, false}};
    for (unsigned n = 0; n < COUNT(inputs); n++) {
        unsigned pin = inputs[n].pin;
        if (board->gpio.banks[pin / 32].direction & BIT(pin % 32))
            monitor_misuse(board, "GPIO %u was made an output, but another chip drives it", pin);
        else if (inputs[n].is_plain && !has_mode(&board->gpio, pin, false, 0))
            monitor_unmodelled(board, "an alternate function on GPIO %u", pin);
    }
}

static void reconnect(struct board *board)
{
    review_inputs(board);
    for (unsigned number = 0; number < 4; number++)
        board->gpio.banks[number].plain_outputs = 0;
    for (unsigned pin = 0; pin < 128; pin++)
        board->gpio.banks[pin / 32].plain_outputs |=
            gpio_is_output(board, pin, 0) ? BIT(pin % 32) : 0;
    drive_radio(board);
    ssp_rewire(board);
}

void gpio_reset(struct board *board)
{
    struct gpio *gpio = &board->gpio;
    for (unsigned number = 0; number < 4; number++)
        gpio->banks[number] = (struct gpio_bank){.outside = gpio->banks[number].outside};
    memset(gpio->functions, 0, sizeof gpio->functions);
    reconnect(board);
}

/* Pins 0 and 1 have an interrupt source each, and all the others share the next. */
static void signal_edges(struct board *board)
{
    const struct gpio_bank *banks = board->gpio.banks;
    bool others = banks[0].edges >> 2 | banks[1].edges | banks[2].edges | banks[3].edges;
    interrupts_drive(board, 7 << SOURCE_GPIO_0,
                     ((banks[0].edges & 3) | (others ? 4 : 0)) << SOURCE_GPIO_0);
}

/* Another chip drives this pin. */
void gpio_drive(struct board *board, unsigned pin, bool high)
{
    struct gpio_bank *bank = &board->gpio.banks[pin / 32];
    u32 bit = BIT(pin % 32);
    if (high == !!(bank->outside & bit))
        return;
    bank->outside ^= bit;
    bool is_unseen = pin == PIN_SFD && board->defects & SFD_UNSEEN;
    if ((high ? bank->rising : bank->falling) & bit & ~bank->direction && !is_unseen
        && system_pins_released(board)) {
        bank->edges |= bit;
        signal_edges(board);
    }
}

/* The bank that a register belongs to, or NULL. */
static struct gpio_bank *bank_at(struct board *board, u32 offset)
{
    if (offset < GAFR)
        return &board->gpio.banks[offset % 12 / 4];
    if (offset >= FOURTH_BANK && (offset - FOURTH_BANK) % 12 == 0)
        return &board->gpio.banks[3];
    board_crash(board, "access to 0x%08x, which is no register of the PXA271", 0x40E00000 + offset);
    return NULL;
}

u32 gpio_read(struct board *board, u32 offset)
{
    if (offset >= GAFR && offset < GAFR_END)
        return board->gpio.functions[(offset - GAFR) / 4];
    const struct gpio_bank *bank = bank_at(board, offset);
    switch (bank ? offset % FOURTH_BANK / 12 : GPSR) {
    case GPLR:
        if (offset == FOURTH_BANK)
            cc2420_sample_pins(board);
        return (bank->driven & bank->direction)
             | (system_pins_released(board) ? bank->outside & ~bank->direction : 0);
    case GPDR: return bank->direction;
    case GRER: return bank->rising;
    case GFER: return bank->falling;
    case GEDR: return bank->edges;
    default: return 0;
    }
}

void gpio_write(struct board *board, u32 offset, u32 value)
{
    if (offset >= GAFR && offset < GAFR_END) {
        board->gpio.functions[(offset - GAFR) / 4] = value;
        reconnect(board);
        return;
    }
    struct gpio_bank *bank = bank_at(board, offset);
    u32 which = bank ? offset % FOURTH_BANK / 12 : GPLR;
    switch (which) {
    case GPDR:
        if (bank->direction != value) {
            bank->direction = value;
            reconnect(board);
        }
        break;
    case GPSR:
    case GPCR:
        bank->driven = which == GPSR ? bank->driven | value : bank->driven & ~value;
        drive_radio(board);
        break;
    case GRER:
    case GFER:
        cc2420_sample_pins(board); /* so that an old change is not taken for an edge */
        *(which == GRER ? &bank->rising : &bank->falling) = value;
        cc2420_sample_pins(board);
        break;
    case GEDR:
        bank->edges &= ~value;
        signal_edges(board);
    }
}
