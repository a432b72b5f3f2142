/* SQLite calls fcntl as a variadic function, which on some platforms passes its arguments
 * differently from a plain one. This hands them to locks.rs. */

#include <stdarg.h>

extern int wakeline_fcntl(int descriptor, int command, void *argument);

int wakeline_fcntl_variadic(int descriptor, int command, ...) {
    va_list arguments;
    va_start(arguments, command);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    return wakeline_fcntl(descriptor, command, argument);
}
