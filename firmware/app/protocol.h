/* The numbers of the serial protocol. docs/reference/protocol.md gives each request and reply. */
#ifndef FXHEKM_PROTOCOL_H
#define FXHEKM_PROTOCOL_H

#define PROTOCOL_VERSION 1u
#ifndef MAX_PAYLOAD /* a port with memory to spare may raise it, up to 32768 */
#define MAX_PAYLOAD 256u
#endif
#define REPLY_BIT 0x80u

enum {
    COMMAND_HELLO = 1,
    COMMAND_START = 2,
    COMMAND_STOP = 3,
    COMMAND_STEP = 4,
    COMMAND_STATUS = 5,
    COMMAND_READ = 6,
    COMMAND_WRITE = 7,
    COMMAND_COMMIT = 8,
    COMMAND_SAVE = 9,
    COMMAND_FORGET = 10,
    COMMAND_CAPTURE = 11,
    COMMAND_FETCH = 12,
    COMMAND_ROOM = 13
};

typedef enum {
    ANSWER_OK = 0,
    ANSWER_UNKNOWN = 1,
    ANSWER_MALFORMED = 2,
    ANSWER_NO_SESSION = 3,
    ANSWER_WRONG_MODE = 4,
    ANSWER_OUT_OF_RANGE = 5,
    ANSWER_INVALID = 6,
    ANSWER_OVER_LIMIT = 7,
    ANSWER_NO_RATE = 8,
    ANSWER_STORAGE = 9
} answer;

enum { MODE_STOPPED = 0, MODE_LOCKSTEP = 1, MODE_SELFTEST = 2, MODE_LIVE = 3, MODE_PROBE = 4 };

enum { STOPPED_AT_RESET = 0, STOPPED_ON_REQUEST = 1, STOPPED_FINISHED = 2, STOPPED_OVERLOADED = 3, STOPPED_NO_RATE = 4 };

/* The first seven, and those from REGION_LATER_SETTINGS on, are the settings, in the order of the core's configuration. */
enum {
    REGION_PARAMS = 0,
    REGION_TABLE = 1,
    REGION_WEIGHTS = 2,
    REGION_SECONDARY = 3,
    REGION_PRIMARY = 4,
    REGION_FEEDBACK = 5,
    REGION_WHITENING = 6,
    REGION_RUNNING_WEIGHTS = 7,
    REGION_CAPTURE = 8,
    REGION_SAVED = 9,
    REGION_RUNNING_PARAMS = 10,
    REGION_RUNNING_SECONDARY = 11,
    REGION_RUNNING_PRIMARY = 12,
    REGION_RUNNING_FEEDBACK = 13,
    REGION_LATER_SETTINGS = 14
};

enum {
    CAN_LOCKSTEP = 1,
    CAN_SELFTEST = 2,
    CAN_LIVE = 4,
    CAN_PROBE = 8,
    CAN_CAPTURE = 16,
    CAN_READ = 32,
    CAN_CALIBRATE = 64,
    CAN_SAVE = 128,
    CAN_GENERAL = 256, /* these two stages are linked, so that a calibration may use them */
    CAN_TRACK = 512
};

enum { STATUS_MUTED = 1, STATUS_TRACKING = 2, STATUS_GIVEN_UP = 4 };

/* The low four bits are the port's. */
enum { FLAG_AUTOSTART = 16, FLAG_SAVED = 32, FLAG_SAVED_IGNORED = 64 };

#endif
