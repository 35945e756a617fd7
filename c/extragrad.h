/* A model predictive controller. docs/loops.md is its manual.
 *
 * Build the library with `cargo build --release -p extragrad-c`. One thread at a time may use a controller.
 * Errors are returned, and no panic crosses this boundary. A NULL argument is an error.
 */
#ifndef EXTRAGRAD_H
#define EXTRAGRAD_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct extragrad_controller extragrad_controller;

enum {
  EXTRAGRAD_OK = 0,
  /* The sample has failed. The controls are the next step of the last good plan, within their bounds. */
  EXTRAGRAD_FAILED = 1,
  /* Nothing has changed or been written. extragrad_controller_error says why. */
  EXTRAGRAD_ERROR = -1
};

/* Reads and compiles a control spec. On an error it returns NULL, and writes the message into `error`, cut to fit.
 * Otherwise `error` holds any warnings. It may be NULL. */
extragrad_controller *extragrad_controller_new(const char *spec_path, char *error, size_t error_size);
/* It accepts NULL. */
void extragrad_controller_free(extragrad_controller *);

/* Plans from `state`, writes the controls to apply until the next sample, and moves the horizon on by one step. */
int extragrad_controller_step(extragrad_controller *, const double *state, double *control);

/* These hold from the next step on. A parameter that is a number has a `count` of 1. */
int extragrad_controller_set_parameter(extragrad_controller *, const char *name, const double *values, size_t count);
int extragrad_controller_set_table(extragrad_controller *, const char *name, const double *at, const double *values,
                                   size_t count);

/* The numbers of states, of controls, and of steps in a plan. */
size_t extragrad_controller_states(const extragrad_controller *);
size_t extragrad_controller_controls(const extragrad_controller *);
size_t extragrad_controller_steps(const extragrad_controller *);
/* Counted from 0, and NULL past the last. A name lasts as long as its controller. */
const char *extragrad_controller_state_name(const extragrad_controller *, size_t index);
const char *extragrad_controller_control_name(const extragrad_controller *, size_t index);

/* Writes the last plan, step by step: the states at the end of each step, and the controls of each. */
int extragrad_controller_plan(extragrad_controller *, double *states, double *controls);
/* The time t of the next sample. */
double extragrad_controller_time(const extragrad_controller *);
/* How the last sample ended, such as "converged", or "" before the first. It lasts until the next step. */
const char *extragrad_controller_status(const extragrad_controller *);
/* The message of the last EXTRAGRAD_ERROR. It lasts until the next. */
const char *extragrad_controller_error(const extragrad_controller *);

#ifdef __cplusplus
}
#endif

#endif
