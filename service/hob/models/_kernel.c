/* A head's outputs for one impression. `mixing.py` has the same function in NumPy, and says why this exists. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "stored vectors are little-endian"
#endif

/* Through memcpy, since nothing promises that the contents of a bytes object are aligned. */
static inline double entry(const char *vector, Py_ssize_t index, Py_ssize_t width) {
    if (width == sizeof(float)) {
        float narrow;
        memcpy(&narrow, vector + index * width, sizeof narrow);
        return narrow;
    }
    double wide;
    memcpy(&wide, vector + index * width, sizeof wide);
    return wide;
}

static PyObject *mix(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    if (count != 4) {
        PyErr_SetString(PyExc_TypeError, "mix takes weights, dimension, user and ad");
        return NULL;
    }
    char *weights, *user, *ad;
    Py_ssize_t weights_size, user_size, ad_size, dimension = PyLong_AsSsize_t(arguments[1]);
    if ((dimension == -1 && PyErr_Occurred()) || PyBytes_AsStringAndSize(arguments[0], &weights, &weights_size) ||
        PyBytes_AsStringAndSize(arguments[2], &user, &user_size) ||
        PyBytes_AsStringAndSize(arguments[3], &ad, &ad_size)) {
        return NULL;
    }

    Py_ssize_t width = dimension > 0 ? user_size / dimension : 0;
    if ((width != sizeof(float) && width != sizeof(double)) || user_size != width * dimension ||
        ad_size != user_size || weights_size % (sizeof(double) * (dimension + 1))) {
        PyErr_SetString(PyExc_ValueError, "the vectors do not fit the weights");
        return NULL;
    }

    Py_ssize_t row_size = sizeof(double) * (dimension + 1), rows = weights_size / row_size;
    PyObject *outputs = PyList_New(rows);
    for (Py_ssize_t row = 0; outputs && row < rows; row++, weights += row_size) {
        double sum = 0.0;
        for (Py_ssize_t i = 0; i < dimension; i++) {
            sum += entry(weights, i, sizeof(double)) * (entry(user, i, width) * entry(ad, i, width));
        }
        PyObject *output = PyFloat_FromDouble(sum + entry(weights, dimension, sizeof(double)));
        if (!output || PyList_SetItem(outputs, row, output)) {
            Py_CLEAR(outputs);
        }
    }
    return outputs;
}

static PyMethodDef functions[] = {
    {"mix", (PyCFunction)(void (*)(void))mix, METH_FASTCALL, NULL},
    {NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "hob.models._kernel", .m_methods = functions};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
