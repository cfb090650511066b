// Shows Promise<T> to JavaScript. This converts values and calls; every state, queue and step of
// the resolution procedure is the library's.

#include <node_api.h>

#include <array>
#include <deque>
#include <exception>
#include <functional>
#include <optional>
#include <utility>
#include <variant>
#include <vector>

#include "promised/loop.h"
#include "promised/promise.h"

namespace promised {
namespace {

using Arguments = std::array<napi_value, 2>;
using Function = std::function<napi_value(const Arguments&)>;

// Any JavaScript value, kept until exit. It is boxed because only objects can be referenced.
struct Value {
  napi_ref box;
};

struct Thrown : std::exception {
  explicit Thrown(Value thrown) : value(thrown) {}
  Value value;
};

// Nothing is collected before exit: that would reject the deferreds which the suite leaves pending.
struct Host {
  napi_env env;
  std::optional<Loop> loop;
  std::deque<Function> functions;
  std::deque<Promise<Value>> promises;
};
Host* host = nullptr;

void Check(napi_status status) {
  if (status == napi_ok) return;
  napi_fatal_error("addon.cc", NAPI_AUTO_LENGTH, "a Node-API call failed", NAPI_AUTO_LENGTH);
}

// Calls a Node-API function whose last parameter is its result.
template <typename Result = napi_value, typename Api, typename... Args>
Result Get(Api api, Args... args) {
  Result result{};
  Check(api(host->env, args..., &result));
  return result;
}

Value Keep(napi_value value) {
  napi_value box = Get(napi_create_object);
  Check(napi_set_named_property(host->env, box, "value", value));
  return {Get<napi_ref>(napi_create_reference, box, 1)};
}

napi_value ToJs(Value value) {
  return Get(napi_get_named_property, Get(napi_get_reference_value, value.box), "value");
}

napi_value ToJs(const Reason& reason) {
  if (const auto* thrown = reason.As<Thrown>()) return ToJs(thrown->value);
  napi_value text =
      Get(napi_create_string_utf8, reason.status().ToString().c_str(), NAPI_AUTO_LENGTH);
  const bool cycle = reason.As<ChainingCycleError>() != nullptr;
  return Get(cycle ? napi_create_type_error : napi_create_error, nullptr, text);
}

// As Get, for a call that runs JavaScript, whose exception becomes a C++ one.
template <typename Api, typename... Args>
napi_value GetOrThrow(Api api, Args... args) {
  napi_value result = nullptr;
  if (api(host->env, args..., &result) == napi_ok) return result;
  throw Thrown(Keep(Get(napi_get_and_clear_last_exception)));
}

napi_value Call(Value function, napi_value receiver, const std::vector<napi_value>& arguments) {
  return GetOrThrow(napi_call_function, receiver, ToJs(function), arguments.size(),
                    arguments.data());
}

bool Is(napi_valuetype type, napi_value value) {
  return Get<napi_valuetype>(napi_typeof, value) == type;
}

napi_value MakeFunction(Function function) {
  const napi_callback call = [](napi_env env, napi_callback_info info) {
    Arguments arguments;
    size_t count = arguments.size();
    void* target = nullptr;
    Check(napi_get_cb_info(env, info, &count, arguments.data(), nullptr, &target));
    return (*static_cast<Function*>(target))(arguments);
  };
  return Get(napi_create_function, "", 0, call, &host->functions.emplace_back(std::move(function)));
}

void Set(napi_value object, const char* name, napi_value value) {
  Check(napi_set_named_property(host->env, object, name, value));
}

std::vector<napi_value> ResolvingFunctions(const Deferred<Value>& deferred);

struct JsThenable {
  using ValueType = Value;

  void Then(const Deferred<Value>& result) const {
    Call(then, ToJs(object), ResolvingFunctions(result));
  }

  Value object;
  Value then;
};

using Resolution = std::variant<Value, Promise<Value>, JsThenable>;

// Finds the static type that a C++ caller's argument would have had.
Resolution FromJs(napi_value x) {
  if (!Is(napi_object, x) && !Is(napi_function, x)) return Keep(x);
  if (void* own = nullptr; napi_unwrap(host->env, x, &own) == napi_ok) {
    return *static_cast<Promise<Value>*>(own);
  }
  napi_value then = GetOrThrow(napi_get_named_property, x, "then");
  if (Is(napi_function, then)) return JsThenable{Keep(x), Keep(then)};
  return Keep(x);
}

std::vector<napi_value> ResolvingFunctions(const Deferred<Value>& deferred) {
  return {MakeFunction([deferred](const Arguments& arguments) {
            deferred.Try([&] { return FromJs(arguments[0]); });
            return nullptr;
          }),
          MakeFunction([deferred](const Arguments& arguments) {
            deferred.Reject(Thrown(Keep(arguments[0])));
            return nullptr;
          })};
}

template <typename Argument>
auto Handler(napi_value function) {
  return [kept = Keep(function)](const Argument& argument) {
    return FromJs(Call(kept, Get(napi_get_undefined), {ToJs(argument)}));
  };
}

Promise<Value> Then(const Promise<Value>& promise, const Arguments& handlers) {
  const auto on_fulfilled = Handler<Value>(handlers[0]);
  const auto on_rejected = Handler<Reason>(handlers[1]);
  if (Is(napi_function, handlers[0])) {
    return Is(napi_function, handlers[1]) ? promise.Then(on_fulfilled, on_rejected)
                                          : promise.Then(on_fulfilled);
  }
  // C++ has no link without a handler; this one passes on both outcomes.
  return Is(napi_function, handlers[1]) ? promise.Catch(on_rejected) : promise.Finally([] {});
}

napi_value ToJs(const Promise<Value>& promise) {
  napi_value object = Get(napi_create_object);
  Check(napi_wrap(host->env, object, &host->promises.emplace_back(promise), nullptr, nullptr,
                  nullptr));
  Set(object, "then",
      MakeFunction([promise](const Arguments& handlers) { return ToJs(Then(promise, handlers)); }));
  return object;
}

napi_value MakeDeferred(const Arguments&) {
  const Deferred<Value> deferred;
  const std::vector<napi_value> functions = ResolvingFunctions(deferred);
  napi_value object = Get(napi_create_object);
  Set(object, "promise", ToJs(deferred.promise()));
  Set(object, "resolve", functions[0]);
  Set(object, "reject", functions[1]);
  return object;
}

napi_value Start(const Arguments& arguments) {
  host->loop.emplace(LoopOptions{
      .on_unhandled_rejection = [](const Reason&) {},  // The suite leaves many, on purpose.
      .wake = [wake = Keep(arguments[0])] { Call(wake, Get(napi_get_undefined), {}); }});
  return nullptr;
}

napi_value Poll(const Arguments&) {
  host->loop->Poll();
  return nullptr;
}

}  // namespace
}  // namespace promised

NAPI_MODULE_INIT() {
  promised::host = new promised::Host{env};
  promised::Set(exports, "start", promised::MakeFunction(promised::Start));
  promised::Set(exports, "poll", promised::MakeFunction(promised::Poll));
  promised::Set(exports, "deferred", promised::MakeFunction(promised::MakeDeferred));
  return exports;
}
