/* The main loop. All serial work happens here, so none of it can hold up the sample interrupt. */
#include "app.h"

#include "commands.h"
#include "frame.h"
#include "port.h"
#include "run.h"
#include "storage.h"

void app_start(void)
{
    frame_start();
    commands_start();
    run_stop(STOPPED_AT_RESET);
    storage_load();
    if (FXHEKM_AUTOSTART) {
        static const run_plan for_ever = {MODE_LIVE, 0, 0, 0, 0, 0};
        run_start(&for_ever);
    }
}

bool app_poll(void)
{
    run_poll();
    if (frame_sending()) {
        return true;
    }
    const frame_request *request;
    bool received = frame_receive(&request);
    if (request) {
        commands_serve(request);
    }
    return received;
}

void app_main(void)
{
    app_start();
    for (;;) {
        if (!app_poll()) {
            port_idle();
        }
    }
}
