// The binary interface between bohm and a native plugin, in C. plugin.h includes it, says what a
// procedure must keep to, and adds the C++ that a plugin is usually written in.
#pragma once

#include <stddef.h>
#include <stdint.h>

// Within one version nothing changes or moves. BohmHost, BohmTable and BohmProcedure may grow at
// their ends, and there may be new flags.
#define BOHM_PLUGIN_ABI 1

#ifdef __cplusplus
extern "C" {
#endif

enum { bohm_null, bohm_bool, bohm_int64, bohm_float64, bohm_string, bohm_bytes };
enum { bohm_list = 6, bohm_map };
enum { bohm_ts_to_come = 8 };  // `k.ts`: the call's timestamp, in a key that `keys` declares.
enum { bohm_any = 0 };  // A parameter's type is this, or a kind from bohm_bool to bohm_bytes.
enum { bohm_read_only = 1, bohm_variadic = 2 };

// A view: it owns nothing. All zeros is null.
struct BohmValue {
  uint32_t kind;
  size_t size;  // Of `data` in bytes, or of `items` in values.
  union {
    int64_t int64;  // Also a bool, as 0 or 1.
    double float64;
    const char* data;               // A string or bytes, with no terminating zero.
    const struct BohmValue* items;  // A list, or a map's names and values in turn.
  } as;
};

// The server's side of one instance of a procedure. It lasts as long as that instance.
struct BohmContext {
  const struct BohmHost* host;
};

// It lasts as long as the context that gave it. A row is one value for each of its columns.
struct BohmTable {
  size_t column_count;
  const struct BohmValue* column_names;
};

// Each may be null. A bound is a list of the first parts of the key, or of the index's columns.
struct BohmScanOptions {
  struct BohmValue index;  // A string.
  struct BohmValue prefix;
  struct BohmValue from;     // Included.
  struct BohmValue to;       // Excluded.
  struct BohmValue reverse;  // A bool.
  struct BohmValue limit;    // An int64.
};

struct BohmParameter {
  const char* name;
  uint32_t type;
};

// No exception may leave these functions. Each thread gets an instance of its own.
struct BohmProcedure {
  size_t size;  // sizeof(struct BohmProcedure)
  const char* name;
  const struct BohmParameter* params;
  size_t param_count;
  uint32_t flags;
  void* (*create)(struct BohmContext*);  // Optional. Gives `self`.
  void (*destroy)(void* self);           // Optional. Called unless `self` is null.
  void (*keys)(void* self, struct BohmContext*, const struct BohmValue* args, size_t);  // Optional.
  void (*run)(void* self, struct BohmContext*, const struct BohmValue* args, size_t);
};

// Each gives 0, or else the plugin must return to the server, which knows why. From then on every
// function refuses. The server copies what it is given.
struct BohmHost {
  size_t size;  // sizeof(struct BohmHost), as the server has it.
  int (*fail)(struct BohmContext*, const char* reason);

  // In bohm_plugin_define.
  int (*define)(struct BohmContext*, const struct BohmProcedure*);

  // In `create`, `keys` and `run`.
  int (*table)(struct BohmContext*, const char* name, size_t, const struct BohmTable** out);
  int (*column)(struct BohmContext*, const struct BohmTable*, const char* name, size_t,
                size_t* out);

  // In `keys`.
  int (*write)(struct BohmContext*, const struct BohmTable*, const struct BohmValue* key, size_t);
  int (*read)(struct BohmContext*, const struct BohmTable*, const struct BohmValue* key, size_t);

  // In `run`. What `get` puts in `row` lasts until the call ends, or writes that key.
  int (*get)(struct BohmContext*, const struct BohmTable*, const struct BohmValue* key, size_t,
             struct BohmValue* row, int* found);
  int (*put)(struct BohmContext*, const struct BohmTable*, const struct BohmValue* row);
  int (*erase)(struct BohmContext*, const struct BohmTable*, const struct BohmValue* key, size_t);
  int (*reject)(struct BohmContext*, const char* reason, size_t);
  int (*result)(struct BohmContext*, const struct BohmValue*);
  int (*ts)(struct BohmContext*, int64_t* out);
  int (*time_us)(struct BohmContext*, int64_t* out);
  int (*random)(struct BohmContext*, int64_t low, int64_t high, int64_t* out);

  // In `run`. A scan is a number, and `next` gives its rows as `get` would. It is closed by
  // `close`, at its end, or with the call, and from then on has no rows. The options may be NULL.
  int (*scan)(struct BohmContext*, const struct BohmTable*, const struct BohmScanOptions*,
              int64_t* out);
  int (*next)(struct BohmContext*, int64_t scan, struct BohmValue* row, int* found);
  int (*close)(struct BohmContext*, int64_t scan);
};

// What a plugin defines: BOHM_PLUGIN_ABI, and a function that calls `define` for each procedure.
__attribute__((visibility("default"))) extern const uint32_t bohm_plugin_abi;
__attribute__((visibility("default"))) void bohm_plugin_define(struct BohmContext*);

#ifdef __cplusplus
}  // extern "C"
#endif
