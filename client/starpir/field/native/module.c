/* starpir.field._native: Python's buffers in, the GIL released, one instruction set per backend.
 * kernel.py words the errors that users see. The checks here only keep memory safe. */
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "buffers.h"
#include "kernel.h"

static const struct isa *isa_of(PyObject *self) { return starpir_isas[PyLong_AsSize_t(self)]; }

static PyObject *finish(Py_buffer *views, size_t count, struct rows *rows) {
    release_views(views, count);
    if (rows) release_rows(rows);
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

static PyObject *matmul(PyObject *self, PyObject *args) {
    PyObject *matrix, *sources, *target;
    int accumulate;
    if (!PyArg_ParseTuple(args, "OOOp", &matrix, &sources, &target, &accumulate)) return NULL;
    const struct isa *isa = isa_of(self);
    Py_buffer views[2] = {{0}};
    struct rows rows = {0};
    struct grid out;
    struct coefficients by;
    if (get_grid(target, PyBUF_WRITABLE, &views[0], &out) &&
        get_coefficients(matrix, 2, out.rows, false, &views[1], &by) && get_rows(sources, &rows) &&
        fits(rows.count == (size_t)views[1].shape[1] && rows.columns == out.columns)) {
        Py_BEGIN_ALLOW_THREADS
        starpir_matmul(isa, by, rows.starts, rows.count, out, accumulate);
        Py_END_ALLOW_THREADS
    }
    return finish(views, 2, &rows);
}

static PyObject *encode(PyObject *self, PyObject *args) {
    PyObject *generator, *data, *target;
    if (!PyArg_ParseTuple(args, "OOO", &generator, &data, &target)) return NULL;
    const struct isa *isa = isa_of(self);
    Py_buffer views[3] = {{0}};
    struct grid out;
    struct coefficients by;
    if (get_grid(target, PyBUF_WRITABLE, &views[0], &out) &&
        get_coefficients(generator, 2, out.rows, false, &views[1], &by) &&
        get_flat(data, PyBUF_SIMPLE, &views[2])) {
        size_t k = (size_t)views[1].shape[1];
        if (fits(k <= MAX_K && (size_t)views[2].len / k == out.columns)) {
            Py_BEGIN_ALLOW_THREADS
            starpir_encode(isa, by, views[2].buf, k, out);
            Py_END_ALLOW_THREADS
        }
    }
    return finish(views, 3, NULL);
}

static PyObject *interleave(PyObject *self, PyObject *args) {
    PyObject *sources, *target;
    if (!PyArg_ParseTuple(args, "OO", &sources, &target)) return NULL;
    const struct isa *isa = isa_of(self);
    Py_buffer out = {0};
    struct rows rows = {0};
    if (get_flat(target, PyBUF_WRITABLE, &out) && get_rows(sources, &rows) &&
        fits((size_t)out.len / rows.count == rows.columns)) {
        Py_BEGIN_ALLOW_THREADS
        isa->interleave(rows.starts, rows.count, rows.columns, out.buf);
        Py_END_ALLOW_THREADS
    }
    return finish(&out, 1, &rows);
}

static PyObject *scan(PyObject *self, PyObject *args) {
    PyObject *data, *offsets, *query, *target, *groups;
    long long width, column;
    if (!PyArg_ParseTuple(args, "OOOLLOO", &data, &offsets, &query, &width, &column, &target,
                          &groups))
        return NULL;
    const bool grouped = groups != Py_None;
    const struct isa *isa = isa_of(self);
    Py_buffer views[5] = {{0}};
    struct grid out;
    struct coefficients by;
    struct grouping grouping = {0};
    enum outcome outcome = DAMAGED;
    if (get_grid(target, PyBUF_WRITABLE, &views[0], &out) &&
        get_coefficients(query, 3, out.rows, grouped, &views[1], &by) &&
        (!grouped || get_grouping(groups, views[1].shape, out.rows, &views[4], &grouping)) &&
        get_flat(data, PyBUF_SIMPLE, &views[2]) && get_flat(offsets, PyBUF_SIMPLE, &views[3]) &&
        fits(views[3].len / (Py_ssize_t)sizeof(uint64_t) - 1 == views[1].shape[1]) &&
        fits(0 <= column && column <= width && width <= 1LL << 48)) {
        struct share share = {views[2].buf, (size_t)views[2].len, views[3].buf,
                              (size_t)views[1].shape[1], (size_t)views[1].shape[2],
                              (uint64_t)width};
        const uint64_t first = (uint64_t)column;
        Py_BEGIN_ALLOW_THREADS
        if (grouped) outcome = starpir_scan_groups(isa, &share, by, grouping, first, out);
        else if (starpir_scan(isa, &share, by, first, out)) outcome = SCANNED;
        Py_END_ALLOW_THREADS
    }
    release_views(views, 5);
    if (outcome == NO_MEMORY) return PyErr_NoMemory();
    return PyErr_Occurred() ? NULL : PyBool_FromLong(outcome == SCANNED);
}

static PyObject *plain_read(PyObject *self, PyObject *args) {
    Py_buffer data;
    int streams, ahead, locality;
    if (!PyArg_ParseTuple(args, "y*iii", &data, &streams, &ahead, &locality)) return NULL;
    const struct isa *isa = isa_of(self);
    uint8_t sum = 0;
    if (fits(0 < streams && streams <= MAX_STREAMS && ahead >= 0)) {
        Py_BEGIN_ALLOW_THREADS
        sum = isa->read(data.buf, (size_t)data.len, (size_t)streams, (size_t)ahead, locality);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&data);
    return PyErr_Occurred() ? NULL : PyLong_FromLong(sum);
}

static PyMethodDef operations[] = {
    {"matmul", matmul, METH_VARARGS, NULL},
    {"encode", encode, METH_VARARGS, NULL},
    {"interleave", interleave, METH_VARARGS, NULL},
    {"scan", scan, METH_VARARGS, NULL},
    {"read", plain_read, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};

/* Steals `value`, which may be NULL after an error. */
static bool put(PyObject *dict, const char *key, PyObject *value) {
    bool done = value && PyDict_SetItemString(dict, key, value) == 0;
    Py_XDECREF(value);
    return done;
}

/* A namespace whose functions are bound to one entry of starpir_isas. */
static PyObject *new_backend(size_t index) {
    PyObject *self = PyLong_FromSize_t(index);
    PyObject *backend = self ? PyModule_New(starpir_isas[index]->name) : NULL;
    for (PyMethodDef *each = operations; backend && each->ml_name; each++)
        if (!put(PyModule_GetDict(backend), each->ml_name, PyCFunction_New(each, self)))
            Py_CLEAR(backend);
    Py_XDECREF(self);
    return backend;
}

extern PyMethodDef starpir_guard_functions[];

static struct PyModuleDef definition = {.m_base = PyModuleDef_HEAD_INIT,
                                        .m_name = "starpir.field._native",
                                        .m_size = -1,
                                        .m_methods = starpir_guard_functions};

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *backends = PyDict_New();
    for (size_t i = 0; backends && starpir_isas[i]; i++) {
        if (!starpir_isas[i]->supported()) continue;
        starpir_isas[i]->build_tables();
        if (!put(backends, starpir_isas[i]->name, new_backend(i))) Py_CLEAR(backends);
    }
    PyObject *module = backends ? PyModule_Create(&definition) : NULL;
    if (module && PyModule_AddObjectRef(module, "BACKENDS", backends) < 0) Py_CLEAR(module);
    Py_XDECREF(backends);
    return module;
}
