/* The shared air: channels, air time, collisions, loss and jamming, and the room around it. */
#pragma once

#include "base.h"

#define SYMBOL (16 * MICROSECOND)
#define AIR_BYTE (2 * SYMBOL)
enum { FULL_LEVEL = 50 };   /* of a sender at 0 dBm, which arrives with -45 dBm */
enum { CHANNEL_11 = 357 }; /* frequencies are in MHz above 2048, and channels 5 MHz apart */

struct emulator;

struct frame {
    u64 serial; /* counts from 1 */
    unsigned sender, frequency;
    u8 start_byte;
    int level; /* in decibels above a receiver's noise, before the link's gain */
    ps announced, start, sfd, end;
    ps silent_at; /* its end, or when its sender broke off */
    bool lost; /* to every receiver */
    unsigned size;
    u8 bytes[128]; /* the length byte, the body and the FCS */
};

/* All zero is an ideal room, in which all links are alike and nobody else sends. */
struct room {
    double *link_loss;     /* by sender and receiver */
    int8_t *gain;          /* the same, in decibels */
    double busy;           /* the share of the time that Wi-Fi fills */
    double neighbour_rate; /* frames a second */
    unsigned frequency;    /* of the neighbour, and of the middle of the Wi-Fi */
    u64 seed;
    u64 random; /* the neighbour's */
    u8 sequence;
    ps neighbour_at; /* when it next tries to send */
};

struct air {
    struct room room;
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
struct frame *air_begin(struct emulator *, unsigned sender, unsigned frequency, ps now, ps start,
                        ps sfd); /* the same for the neighbour, whose index follows the boards' */
struct frame *air_frame(const struct board *, u64 serial); /* NULL if there is none */
/* The frame before `later` (NULL for the latest) that reaches the board, if it is recent. */
const struct frame *air_earlier(const struct board *, const struct frame *later);
bool air_is_jammed(const struct board *, unsigned frequency);
bool air_damages(const struct board *, const struct frame *);
int air_mean_level(const struct board *, unsigned frequency, ps from, ps to);
bool air_is_quiet_from(const struct board *, ps when);
bool air_is_lost(const struct board *, const struct frame *);
int air_level(const struct board *, const struct frame *);

/* room.c */
bool room_loses(const struct emulator *, const struct frame *, unsigned receiver);
/* From 0 to 1. It decides whether this receiver gets the frame through interference. */
double room_luck(const struct room *, const struct frame *, unsigned receiver);
int room_gain(const struct emulator *, unsigned sender, unsigned receiver);
/* The level of the Wi-Fi at this moment, or 0. It stays the same until room_next_change(). */
int room_wifi_level(const struct room *, unsigned frequency, ps when);
ps room_next_change(const struct room *, ps when);
void room_await_neighbour(struct room *, ps from);
void room_run_neighbour(struct emulator *);
