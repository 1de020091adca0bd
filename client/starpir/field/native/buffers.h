/* From Python's buffer protocol to the kernel's types. Each getter returns false with an
 * exception set. Views start zeroed, and are released whether or not their getter succeeded. */
#include <Python.h>

#include "kernel.h"

struct rows {
    const uint8_t **starts;
    size_t count, columns;
    Py_buffer whole; /* of a 2-D array */
    Py_buffer *each; /* of a list */
};

static bool fits(bool condition) {
    if (!condition) PyErr_SetString(PyExc_ValueError, "The arguments do not fit together.");
    return condition;
}

static bool get_flat(PyObject *object, int flags, Py_buffer *view) {
    return PyObject_GetBuffer(object, view, flags) == 0;
}

static bool get_array(PyObject *object, int flags, int dimensions, Py_buffer *view) {
    return get_flat(object, flags | PyBUF_STRIDES, view) &&
           fits(view->ndim == dimensions && view->itemsize == 1 && view->len > 0 && view->strides);
}

static bool get_grid(PyObject *object, int flags, Py_buffer *view, struct grid *grid) {
    if (!get_array(object, flags, 2, view)) return false;
    *grid = (struct grid){view->buf, view->strides[0], (size_t)view->shape[0],
                          (size_t)view->shape[1]};
    return fits(view->strides[1] == 1 || grid->columns == 1);
}

/* The view's first axis, of outputs, must have `rows` entries, or where `grouped` divide them. */
static bool get_coefficients(PyObject *object, int dimensions, size_t rows, bool grouped,
                             Py_buffer *view, struct coefficients *coefficients) {
    if (!get_array(object, 0, dimensions, view)) return false;
    *coefficients = (struct coefficients){
        view->buf, {view->strides[0], view->strides[1], dimensions == 3 ? view->strides[2] : 0}};
    return fits(grouped ? rows % (size_t)view->shape[0] == 0 : rows == (size_t)view->shape[0]);
}

/* For a query of shape (outputs, slots, stripes), and `rows` sums. */
static bool get_grouping(PyObject *object, const Py_ssize_t *query, size_t rows, Py_buffer *view,
                         struct grouping *grouping) {
    if (!get_flat(object, PyBUF_STRIDES, view) ||
        !fits(view->ndim == 2 && view->itemsize == sizeof(uint32_t) && view->len > 0 &&
              view->strides))
        return false;
    *grouping = (struct grouping){view->buf, view->strides[0], (size_t)view->shape[0],
                                  rows / (size_t)query[0]};
    return fits(query[0] % view->shape[0] == 0 && view->shape[1] == query[1] &&
                (view->strides[1] == view->itemsize || query[1] == 1) &&
                grouping->groups <= UINT32_MAX);
}

static void *allocate(size_t count, size_t size) {
    void *memory = PyMem_Calloc(count, size);
    if (!memory) PyErr_NoMemory();
    return memory;
}

static bool get_listed_rows(PyObject *list, struct rows *rows) {
    rows->count = (size_t)PyList_Size(list);
    if (!fits(rows->count > 0) || !(rows->starts = allocate(rows->count, sizeof *rows->starts)) ||
        !(rows->each = allocate(rows->count, sizeof *rows->each)))
        return false;
    for (size_t i = 0; i < rows->count; i++) {
        PyObject *row = PyList_GetItem(list, (Py_ssize_t)i);
        if (!row || !get_flat(row, PyBUF_SIMPLE, &rows->each[i]) ||
            !fits(rows->each[i].len == rows->each[0].len))
            return false;
        rows->starts[i] = rows->each[i].buf;
    }
    rows->columns = (size_t)rows->each[0].len;
    return true;
}

static bool get_rows(PyObject *object, struct rows *rows) {
    if (PyList_Check(object)) return get_listed_rows(object, rows);
    struct grid grid;
    if (!get_grid(object, 0, &rows->whole, &grid) ||
        !(rows->starts = allocate(grid.rows, sizeof *rows->starts)))
        return false;
    rows->count = grid.rows;
    rows->columns = grid.columns;
    for (size_t i = 0; i < grid.rows; i++) rows->starts[i] = grid.data + (ptrdiff_t)i * grid.stride;
    return true;
}

static void release_views(Py_buffer *views, size_t count) {
    for (size_t i = 0; i < count; i++) PyBuffer_Release(&views[i]);
}

static void release_rows(struct rows *rows) {
    PyBuffer_Release(&rows->whole);
    if (rows->each) release_views(rows->each, rows->count);
    PyMem_Free(rows->each);
    PyMem_Free(rows->starts);
}
