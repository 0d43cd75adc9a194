/* The shared air: channels, air time, collisions, loss and jamming. */
#pragma once

#include "base.h"

#define SYMBOL (16 * MICROSECOND)
#define AIR_BYTE (2 * SYMBOL)
enum { FULL_LEVEL = 50 };   /* of a sender at 0 dBm, which arrives with -45 dBm */
enum { CHANNEL_11 = 357 }; /* frequencies are in MHz above 2048, and channels 5 MHz apart */

struct frame {
    u64 serial; /* counts from 1 */
    unsigned sender, frequency;
    u8 start_byte;
    int level; /* at every receiver, in decibels above its noise */
    ps announced, start, sfd, end;
    ps silent_at; /* its end, or when its sender broke off */
    bool lost;
    unsigned size;
    u8 bytes[128]; /* the length byte, the body and the FCS */
};

struct air {
    double loss; /* the chance that nobody detects a frame */
    u64 random;
    u32 jammed;  /* a bit for each channel */
    u8 *cut;     /* by sender and receiver: whether they are out of range */
    u64 sent;
    unsigned capacity;    /* a power of two */
    struct frame *frames; /* the latest, by serial modulo the capacity */
};

/* Begin a frame. The caller fills in its bytes, size and end. */
struct frame *air_transmit(struct board *, unsigned frequency, ps start, ps sfd);
struct frame *air_frame(const struct board *, u64 serial); /* NULL if there is none */
/* The frame before `later` (NULL for the latest) that reaches the board, if it is recent. */
const struct frame *air_earlier(const struct board *, const struct frame *later);
bool air_is_jammed(const struct board *, unsigned frequency);
bool air_damages(const struct board *, const struct frame *);
int air_mean_level(const struct board *, unsigned frequency, ps from, ps to);
bool air_is_quiet_from(const struct board *, ps when);
