/* Keeps a mapped file's failure, in a scan or any other read, from ending the process.
 *
 * Reading a page that its file no longer has, or that the disk cannot deliver, raises SIGBUS.
 * Within a watched mapping the handler puts zeros in that page's place and notes it, so the read
 * goes on and its result can be thrown away. Any other SIGBUS goes where it went before. */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <errno.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/mman.h>
#include <unistd.h>

/* About as many mappings as Linux allows a process. */
#define MAX_WATCHES 65536

/* The GIL orders the writers. An entry is free while `end` is 0, which is set last. */
static struct {
    atomic_uintptr_t start, end;
    atomic_bool failed;
} watches[MAX_WATCHES];

static struct sigaction earlier;
static uintptr_t page_bytes;

static bool replace_with_zeros(uintptr_t address) {
    for (size_t i = 0; i < MAX_WATCHES; i++) {
        uintptr_t end = watches[i].end, page = address & ~(page_bytes - 1);
        if (address >= end || address < watches[i].start || end != watches[i].end) continue;
        watches[i].failed = true;
        /* To the mapping's end, as the pages after a missing one are missing too. */
        return mmap((void *)page, end - page, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED,
                    -1, 0) != MAP_FAILED;
    }
    return false;
}

static void on_bus_error(int number, siginfo_t *info, void *context) {
    (void)context;
    int saved = errno;
    if (info->si_code <= 0 || !replace_with_zeros((uintptr_t)info->si_addr)) {
        sigaction(number, &earlier, NULL);
        raise(number);
    }
    errno = saved;
}

static bool install(void) {
    if (page_bytes) return true;
    page_bytes = (uintptr_t)sysconf(_SC_PAGESIZE);
    struct sigaction action = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigemptyset(&action.sa_mask);
    return sigaction(SIGBUS, &action, &earlier) == 0;
}

static PyObject *watch(PyObject *self, PyObject *mapping) {
    (void)self;
    Py_buffer view;
    if (!install()) return PyErr_SetFromErrno(PyExc_OSError);
    if (PyObject_GetBuffer(mapping, &view, PyBUF_SIMPLE) < 0) return NULL;
    uintptr_t start = (uintptr_t)view.buf, end = start + (uintptr_t)view.len;
    PyBuffer_Release(&view);
    for (size_t i = 0; i < MAX_WATCHES; i++) {
        if (watches[i].end) continue;
        watches[i].failed = false;
        watches[i].start = start;
        watches[i].end = end;
        return PyLong_FromSize_t(i);
    }
    errno = ENOMEM;
    return PyErr_SetFromErrno(PyExc_OSError);
}

static bool get_index(PyObject *number, size_t *index) {
    *index = PyLong_AsSize_t(number);
    if (*index < MAX_WATCHES) return true;
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, "That is no watch's number.");
    return false;
}

static PyObject *has_failed(PyObject *self, PyObject *number) {
    (void)self;
    size_t index;
    return get_index(number, &index) ? PyBool_FromLong(watches[index].failed) : NULL;
}

static PyObject *release(PyObject *self, PyObject *number) {
    (void)self;
    size_t index;
    if (!get_index(number, &index)) return NULL;
    watches[index].end = 0;
    return Py_NewRef(Py_None);
}

PyMethodDef starpir_guard_functions[] = {
    {"watch_mapping", watch, METH_O, NULL},
    {"mapping_has_failed", has_failed, METH_O, NULL},
    {"release_mapping", release, METH_O, NULL},
    {NULL, NULL, 0, NULL},
};
