/* The extension module: checks a kernel's arguments, lays them out as words, and calls its entry.
 * kernels.py describes entries. Nothing here depends on which kernels there are. */

#define Py_LIMITED_API 0x030B0000
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <math.h>
#include <numpy/ndarraytypes.h>
#include <string.h>

#include "kernels.h"

typedef union { int64_t integer; double real; void *address; } Word;
typedef struct { const char *pickle; int32_t size; } Raised; /* how Numba's record begins */
typedef const Raised *Entry(const Word *arguments, Word *result);

/* One value to unpack: a (t)uple of `count` fields, an (a)rray of `count` dimensions, or a number. */
typedef struct { int letter, count; PyObject *type; } Step;

typedef struct {
    PyMethodDef method;
    Entry *entry;
    const char *result;
    PyObject *description; /* owns `parameters` and the steps' types */
    PyObject *parameters;
    Py_ssize_t words;
    Step steps[];
} Kernel;

typedef struct { const Step *step; Word *word; } Cursor;

static const struct { const char *name, *result; } kernels[] = {KERNELS};
static PyObject *ndarray;

/* What Numba's code calls in its own runtime. */

double numba_ldexp(double x, int exponent) { return ldexp(x, exponent); }

double numba_frexp(double x, int *exponent) {
    *exponent = 0;
    return isfinite(x) ? frexp(x, exponent) : x;
}

/* Instruction sets */

extern Entry *baseline_entries[];

#ifdef __x86_64__
#include <cpuid.h>
extern Entry *avx2_entries[];

/* All of x86-64-v3, and a system that saves the wide registers. */
static int has_avx2(void) {
    const unsigned basic = bit_SSE4_2 | bit_POPCNT | bit_AVX | bit_FMA | bit_F16C | bit_MOVBE | bit_OSXSAVE;
    const unsigned extended = bit_AVX2 | bit_BMI | bit_BMI2, saved = 6;
    unsigned a, b, c, d;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & basic) != basic) return 0;
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || (b & extended) != extended) return 0;
    if (!__get_cpuid(0x80000001, &a, &b, &c, &d) || !(c & bit_LZCNT)) return 0;
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    return (a & saved) == saved;
}
#endif

static Entry **entries_of(const char *variant) {
#ifdef __x86_64__
    if (!strcmp(variant, "avx2") && has_avx2()) return avx2_entries;
#endif
    return strcmp(variant, "baseline") ? NULL : baseline_entries;
}

/* Arguments. Each function gives 0 if the value does not fit. */

static int unpack_array(PyObject *value, const Step *step, Cursor *at) {
    if (!PyObject_TypeCheck(value, (PyTypeObject *)ndarray)) return 0;
    PyArrayObject *array = (PyArrayObject *)value;
    PyObject *dtype = (PyObject *)PyArray_DESCR(array);
    if (PyArray_NDIM(array) != step->count || !PyArray_CHKFLAGS(array, NPY_ARRAY_CARRAY)) return 0;
    if (dtype != step->type && PyObject_RichCompareBool(dtype, step->type, Py_EQ) != 1) return 0;
    at->word++->address = PyArray_DATA(array);
    for (int axis = 0; axis < step->count; axis++) at->word++->integer = PyArray_DIM(array, axis);
    return 1;
}

/* As Numba does, this takes any kind of number for any other. */
static int unpack_number(PyObject *value, const Step *step, Cursor *at) {
    if (!PyNumber_Check(value)) return 0;
    PyObject *number = (PyObject *)Py_TYPE(value) == step->type
                           ? Py_NewRef(value)
                           : PyObject_CallFunctionObjArgs(step->type, value, NULL);
    if (!number) return 0;
    if (step->letter == 'c') {
        at->word++->real = PyComplex_RealAsDouble(number);
        at->word++->real = PyComplex_ImagAsDouble(number);
    } else if (step->letter == 'f') {
        at->word++->real = PyFloat_AsDouble(number);
    } else {
        at->word++->integer = PyLong_AsLongLong(number);
    }
    Py_DECREF(number);
    return !PyErr_Occurred();
}

static int unpack(PyObject *value, Cursor *at) {
    const Step *step = at->step++;
    if (step->letter == 'a') return unpack_array(value, step, at);
    if (step->letter != 't') return unpack_number(value, step, at);
    if (!PyObject_TypeCheck(value, (PyTypeObject *)step->type)) return 0;
    if (PyTuple_Size(value) != step->count) return 0;
    for (int field = 0; field < step->count; field++)
        if (!unpack(PyTuple_GetItem(value, field), at)) return 0;
    return 1;
}

/* Results */

static PyObject *pack(const char **form, const Word **word) {
    switch (*(*form)++) {
    case 'n': return Py_NewRef(Py_None);
    case 'b': return PyBool_FromLong((*word)++->integer);
    case 'i': return PyLong_FromLongLong((*word)++->integer);
    case 'u': return PyLong_FromUnsignedLongLong((*word)++->integer);
    case 'f': return PyFloat_FromDouble((*word)++->real);
    case 'c': *word += 2; return PyComplex_FromDoubles((*word)[-2].real, (*word)[-1].real);
    }
    PyObject *fields = PyList_New(0);
    while (fields && **form != ')') {
        PyObject *field = pack(form, word);
        if (!field || PyList_Append(fields, field)) Py_CLEAR(fields);
        Py_XDECREF(field);
    }
    ++*form;
    PyObject *tuple = fields ? PyList_AsTuple(fields) : NULL;
    Py_XDECREF(fields);
    return tuple;
}

/* Numba pickles an exception's class and arguments into the kernel's code. */
static PyObject *raise_again(const Raised *raised) {
    PyObject *pickle = PyImport_ImportModule("pickle");
    PyObject *parts =
        pickle ? PyObject_CallMethod(pickle, "loads", "y#", raised->pickle, (Py_ssize_t)raised->size) : NULL;
    if (parts) PyErr_SetObject(PyTuple_GetItem(parts, 0), PyTuple_GetItem(parts, 1));
    Py_XDECREF(parts);
    Py_XDECREF(pickle);
    return NULL;
}

/* Calls */

static PyObject *call(PyObject *self, PyObject *const *values, Py_ssize_t positional, PyObject *keywords) {
    const Kernel *kernel = PyCapsule_GetPointer(self, NULL);
    const char *name = kernel->method.ml_name, *form = kernel->result;
    Py_ssize_t count = PyTuple_Size(kernel->parameters), named = keywords ? PyTuple_Size(keywords) : 0;
    if (positional + named != count) return PyErr_Format(PyExc_TypeError, "%s takes %zd arguments", name, count);

    Word arguments[kernel->words + 1], result[MOST_RESULT_WORDS];
    Cursor at = {kernel->steps, arguments};
    for (Py_ssize_t place = 0; place < count; place++) {
        PyObject *parameter = PyTuple_GetItem(kernel->parameters, place);
        PyObject *value = place < positional ? values[place] : NULL;
        for (Py_ssize_t keyword = 0; !value && keyword < named; keyword++)
            if (!PyUnicode_Compare(parameter, PyTuple_GetItem(keywords, keyword))) value = values[positional + keyword];
        if (value && unpack(value, &at)) continue;
        if (!PyErr_Occurred()) PyErr_Format(PyExc_TypeError, "%s: %U is not as annotated", name, parameter);
        return NULL;
    }
    const Raised *raised = kernel->entry(arguments, result);
    const Word *word = result;
    return raised ? raise_again(raised) : pack(&form, &word);
}

static void release(PyObject *capsule) {
    Kernel *kernel = PyCapsule_GetPointer(capsule, NULL);
    Py_DECREF(kernel->description);
    PyMem_Free(kernel);
}

static PyObject *bind(PyObject *module, PyObject *description) {
    const char *variant, *name;
    PyObject *parameters, *steps;
    if (!PyArg_ParseTuple(description, "ssO!O!", &variant, &name, &PyTuple_Type, &parameters, &PyTuple_Type, &steps))
        return NULL;
    Entry **entries = entries_of(variant);
    size_t index = 0, known = sizeof kernels / sizeof *kernels;
    while (index < known && strcmp(kernels[index].name, name)) index++;
    if (!entries || index == known)
        return PyErr_Format(PyExc_ImportError, "this wheel has no kernel %s for %s", name, variant);

    Kernel *kernel = PyMem_Malloc(sizeof(Kernel) + PyTuple_Size(steps) * sizeof(Step));
    if (!kernel) return PyErr_NoMemory();
    *kernel = (Kernel){
        .method = {kernels[index].name, (PyCFunction)(void *)call, METH_FASTCALL | METH_KEYWORDS},
        .entry = entries[index],
        .result = kernels[index].result,
        .description = Py_NewRef(description),
        .parameters = parameters,
    };
    PyObject *capsule = PyCapsule_New(kernel, NULL, release);
    for (Py_ssize_t place = 0; capsule && place < PyTuple_Size(steps); place++) {
        Step *step = &kernel->steps[place];
        if (PyArg_ParseTuple(PyTuple_GetItem(steps, place), "CiO", &step->letter, &step->count, &step->type))
            kernel->words += 2 + step->count; /* at most */
        else
            Py_CLEAR(capsule);
    }
    PyObject *function = capsule ? PyCFunction_New(&kernel->method, capsule) : NULL;
    Py_XDECREF(capsule);
    return function;
}

static PyMethodDef methods[] = {
    {"bind", bind, METH_VARARGS, "bind(variant, name, parameters, steps): a kernel as a function."},
    {NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", NULL, -1, methods};

PyMODINIT_FUNC PyInit__kernels(void) {
    PyObject *numpy = PyImport_ImportModule("numpy");
    ndarray = numpy ? PyObject_GetAttrString(numpy, "ndarray") : NULL;
    Py_XDECREF(numpy);
    PyObject *module = ndarray ? PyModule_Create(&definition) : NULL;
    if (!module) return NULL;
    /* Those that this processor runs, the best last. */
    PyObject *variants = Py_BuildValue(entries_of("avx2") ? "(ss)" : "(s)", "baseline", "avx2");
    if (PyModule_AddObjectRef(module, "variants", variants) || PyModule_AddStringConstant(module, "sources", SOURCES) ||
        PyModule_AddStringConstant(module, "digest", DIGEST))
        Py_CLEAR(module);
    Py_XDECREF(variants);
    return module;
}
