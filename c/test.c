/* What the interface does with bad input, and what it says of a plan: test problems/building.toml */
#undef NDEBUG
#include <assert.h>
#include <math.h>
#include <string.h>

#include "extragrad.h"

int main(int count, char **arguments) {
  char error[12];
  assert(count == 2 && !extragrad_controller_new("no such file", error, sizeof error) && !strcmp(error, "cannot read"));
  assert(!extragrad_controller_new(NULL, NULL, 0));
  extragrad_controller *controller = extragrad_controller_new(arguments[1], error, sizeof error);
  assert(controller && !*error && !*extragrad_controller_status(controller));
  assert(extragrad_controller_states(controller) == 2 && extragrad_controller_controls(controller) == 1);
  assert(extragrad_controller_steps(controller) == 36 && !extragrad_controller_state_name(controller, 2));

  double state[2] = {NAN, 18}, heat = -1, states[72], controls[36];
  assert(extragrad_controller_plan(controller, states, controls) == EXTRAGRAD_ERROR);
  assert(extragrad_controller_step(controller, state, &heat) == EXTRAGRAD_ERROR && heat == -1);
  assert(strstr(extragrad_controller_error(controller), "finite") && extragrad_controller_time(controller) == 0);
  assert(extragrad_controller_step(NULL, state, &heat) == EXTRAGRAD_ERROR);
  assert(extragrad_controller_step(controller, NULL, &heat) == EXTRAGRAD_ERROR);
  assert(extragrad_controller_set_parameter(controller, "lest", &heat, 1) == EXTRAGRAD_ERROR);
  assert(strstr(extragrad_controller_error(controller), "did you mean `least`"));

  state[0] = 20;
  assert(extragrad_controller_step(controller, state, &heat) == EXTRAGRAD_OK);
  assert(!strcmp(extragrad_controller_status(controller), "converged") && extragrad_controller_time(controller) == 0.5);
  assert(extragrad_controller_plan(controller, states, controls) == EXTRAGRAD_OK && controls[0] == heat);
  for (int step = 0; step < 36; step++) assert(states[2 * step] > 19.99 && states[2 * step + 1] < 24);
  extragrad_controller_free(controller);
  extragrad_controller_free(NULL);
}
