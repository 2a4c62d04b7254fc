/*
 * driver.h
 *	  What the fuzz targets share.
 */
#ifndef TEST_DRIVER_H
#define TEST_DRIVER_H

#include "../unit/document.h"

#define RAISES(error) (1U << (error))

/* Each target defines these: its work on one input, and the errors that an input may cause. */
extern void fuzz(XsBytes input);
extern const unsigned fuzz_errors;

/* A small document with every kind of node. */
extern const char *const fuzz_document;

#endif
