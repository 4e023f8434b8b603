/* The arithmetic of shaded bids. kernel_twins.py has each function in Python, and says what it takes.
 *
 * The sums are tiny, but NumPy's and SciPy's way to them is long, and between two requests it leaves the
 * processor's caches. In a worker under load, it cost a sixth of the whole request.
 */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <math.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "stored vectors are little-endian"
#endif

#define HUGE_T 1e300
/* The error after a step is about that step's square. */
#define LAST_STEP 1e-8
#define MOST_STEPS 16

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

/* zie.py derives the equation. Written as expm1(x) + q·x = slope_at_zero it loses no digits at any t, and
 * Newton's method descends to its root. */
static double peak(double pi, double rate, double willingness) {
    double t = rate * willingness, q = 1.0 - pi, slope_at_zero = q * (t > HUGE_T ? HUGE_T : t) - pi;
    if (!(slope_at_zero > 0.0)) {
        return 0.0;
    }
    double x = log1p(slope_at_zero);
    for (int i = 0; i < MOST_STEPS; i++) {
        double growth = expm1(x), step = (growth + q * x - slope_at_zero) / (growth + 1.0 + q);
        x -= step;
        if (step <= LAST_STEP * x) {
            break;
        }
    }
    /* A t that is subnormal may have been rounded up to twice its value. */
    return x / rate < willingness ? x / rate : willingness;
}

static PyObject *zie_peak(PyObject *module, PyObject *const *arguments, Py_ssize_t count) {
    if (count != 3) {
        PyErr_SetString(PyExc_TypeError, "zie_peak takes pi, rate and willingness");
        return NULL;
    }
    double row[3];
    for (int i = 0; i < 3; i++) {
        if ((row[i] = PyFloat_AsDouble(arguments[i])) == -1.0 && PyErr_Occurred()) {
            return NULL;
        }
    }
    return PyFloat_FromDouble(peak(row[0], row[1], row[2]));
}

static PyObject *zie_peaks(PyObject *module, PyObject *argument) {
    char *rows;
    double row[3];
    Py_ssize_t size;
    if (PyBytes_AsStringAndSize(argument, &rows, &size)) {
        return NULL;
    }
    if (size % sizeof row) {
        PyErr_SetString(PyExc_ValueError, "a row has three numbers");
        return NULL;
    }
    PyObject *peaks = PyBytes_FromStringAndSize(NULL, size / 3);
    char *out = peaks ? PyBytes_AsString(peaks) : NULL;
    for (Py_ssize_t at = 0; out && at < size; at += sizeof row, out += sizeof(double)) {
        memcpy(row, rows + at, sizeof row);
        double bid = peak(row[0], row[1], row[2]);
        memcpy(out, &bid, sizeof bid);
    }
    return peaks;
}

static PyMethodDef functions[] = {
    {"mix", (PyCFunction)(void (*)(void))mix, METH_FASTCALL, NULL},
    {"zie_peak", (PyCFunction)(void (*)(void))zie_peak, METH_FASTCALL, NULL},
    {"zie_peaks", zie_peaks, METH_O, NULL},
    {NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "hob.bidding._kernel", .m_methods = functions};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&definition); }
