// Stands in for NVIDIA's driver, with two cards. It prints what it is asked, so that a test can see what arrives
// through the real Python bindings.
#include <cstdint>
#include <cstdio>
#include <cstring>

typedef uintptr_t Handle;
constexpr int INVALID_CONTEXT = 201;

static Handle current;

static int init(unsigned) { return 0; }
static int version(int* found) { return *found = 13000, 0; }
static int card(int* found, int number) { return *found = number, 0; }

static int attribute(int* found, int which, int card) {
  *found = which == 75 ? 7 : which == 76 ? 5 : which == 16 ? 40 + card : which == 97 ? 65536 : -1;
  return 0;
}

static int context_of(Handle stream, Handle* found) { return *found = 1000 + stream, 0; }
static int push(Handle context) { return current = context, 0; }
static int pop(Handle* found) { return *found = current, current = 0; }

static int load(Handle* module, const char* image) {
  printf("load %.3s in %zu\n", image + 1, current);
  return *module = current, current ? 0 : INVALID_CONTEXT;
}

static int function_in(Handle* function, Handle module, const char* name) {
  return *function = module, strcmp(name, "advance") ? 500 : 0;
}

static int allow(Handle, int which, int value) { return printf("attribute %d is %d\n", which, value), 0; }

static int launch(Handle function, unsigned blocks, unsigned, unsigned, unsigned threads, unsigned, unsigned,
                  unsigned shared, Handle stream, void** parameters, void** extra) {
  printf("launch %u x %u with %u on %zu: %zx %zx %d\n", blocks, threads, shared, stream, *(Handle*)parameters[0],
         *(Handle*)parameters[1], *(int*)parameters[2]);
  return function == current && !extra && threads <= 1024 ? 0 : 1;
}

extern "C" int cuGetProcAddress_v2(const char* name, void** found, int, uint64_t, int*) {
  const struct { const char* name; void* function; } known[] = {
      {"cuInit", (void*)init}, {"cuDriverGetVersion", (void*)version}, {"cuDeviceGet", (void*)card},
      {"cuDeviceGetAttribute", (void*)attribute}, {"cuStreamGetCtx", (void*)context_of},
      {"cuCtxPushCurrent", (void*)push}, {"cuCtxPopCurrent", (void*)pop}, {"cuModuleLoadData", (void*)load},
      {"cuModuleGetFunction", (void*)function_in}, {"cuFuncSetAttribute", (void*)allow},
      {"cuLaunchKernel", (void*)launch}};
  setvbuf(stdout, nullptr, _IONBF, 0);
  *found = nullptr;
  for (const auto& entry : known) if (!strcmp(name, entry.name)) *found = entry.function;
  return 0;
}
