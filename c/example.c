/* Keeps a building warm: example problems/building.toml */
#include <math.h>
#include <stdio.h>

#include "extragrad.h"

int main(int count, char **arguments) {
  char error[500];
  extragrad_controller *controller = extragrad_controller_new(count > 1 ? arguments[1] : "", error, sizeof error);
  if (!controller) {
    fprintf(stderr, "%s\n", error);
    return 2;
  }

  double state[2] = {20, 18}, heat;
  int failures = 0;
  for (int sample = 0; sample < 96; sample++) {
    /* A new forecast comes every six hours, and on the second day the tenants ask for more warmth. */
    double now = extragrad_controller_time(controller), at[25], forecast[25], least = now < 24 ? 20 : 21;
    for (int hour = 0; hour < 25; hour++) {
      at[hour] = now + hour;
      forecast[hour] = 2 - 5 * cos(at[hour] * 0.2618);
    }
    if (sample % 12 == 0) failures += extragrad_controller_set_table(controller, "outside", at, forecast, 25) != 0;
    failures += extragrad_controller_set_parameter(controller, "least", &least, 1) != 0;
    failures += extragrad_controller_step(controller, state, &heat) != EXTRAGRAD_OK;

    /* In place of the real building. */
    for (int minute = 0; minute < 30; minute++) {
      double into_walls = 1.2 * (state[0] - state[1]);
      state[0] += (heat - into_walls - 0.1 * (state[0] - forecast[0])) / 1.5 / 60;
      state[1] += (into_walls - 0.15 * (state[1] - forecast[0])) / 12 / 60;
    }
    if (sample % 12 == 0)
      printf("t = %2.0f h  %s %.2f  %s %.2f  %s\n", now, extragrad_controller_state_name(controller, 0), state[0],
             extragrad_controller_control_name(controller, 0), heat, extragrad_controller_status(controller));
  }
  extragrad_controller_free(controller);
  return failures > 0 || state[0] < 20.8;
}
