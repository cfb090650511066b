// Reads programs made by generator.js, runs each as native.js does, and prints its trace.

#include <exception>
#include <iostream>
#include <map>
#include <stdexcept>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "promised/join.h"
#include "promised/loop.h"
#include "promised/promise.h"

namespace promised {
namespace {

constexpr int kCycle = -1;

struct Tree {
  std::string op;
  int n = 0;
  std::vector<Tree> args;
};

std::istream& operator>>(std::istream& in, Tree& tree) {
  std::size_t count = 0;
  in >> tree.op >> tree.n >> count;
  tree.args.resize(count);
  for (Tree& arg : tree.args) in >> arg;
  return in;
}

struct Failure : std::exception {
  explicit Failure(int number) : code(number) {}
  int code;
};

template <typename T, typename F>
int Digest(const std::vector<T>& list, F number) {
  int sum = 7;
  for (const T& entry : list) sum = (sum * 31 + number(entry)) % 1000003;
  return sum;
}

int Code(const Reason& reason) {
  if (const auto* aggregate = reason.As<AggregateError>()) {
    return Digest(aggregate->reasons(), Code);
  }
  if (const auto* failure = reason.As<Failure>()) return failure->code;
  if (reason.As<ChainingCycleError>() != nullptr) return kCycle;
  throw std::logic_error("a reason that JavaScript lacks: " + reason.status().ToString());
}

class Interpreter {
 public:
  std::string Run(const Tree& program) {
    deferreds_.resize(program.n);
    for (const Tree& task : program.args) {
      for (const Tree& store : task.args) {
        try {
          slots_.insert_or_assign(store.n, PromiseOf(store.args[0]));
        } catch (const Failure& failure) {
          Log("threw", store.n, failure.code);
        }
      }
      loop_.Poll();
      Log("drained", 0, 0);
    }
    return trace_;
  }

 private:
  // Serves as both executor and thenable.
  struct ResolveWithEach {
    using ValueType = int;

    void Then(const Deferred<int>& result) const {
      interpreter->deferreds_.push_back(result);  // JavaScript does not reject what is dropped.
      interpreter->Log("call", tree->n, 0);
      for (const Tree& body : tree->args) result.Resolve(interpreter->Evaluate(body));
    }

    Interpreter* interpreter;
    const Tree* tree;
  };

  using Resolution = std::variant<int, Promise<int>, ResolveWithEach>;

  void Log(const char* what, int label, int number) {
    if (!trace_.empty()) trace_ += ' ';
    trace_ += what + std::to_string(label) + '=' + std::to_string(number);
  }

  Promise<int> PromiseOf(const Tree& tree) { return Resolve(Evaluate(tree)); }

  Promise<int> AwaitEach(const Tree& tree) {
    for (std::size_t i = 0; i + 1 < tree.args.size(); ++i) {
      try {
        const Resolution awaited = Evaluate(tree.args[i]);
        if (const auto* thenable = std::get_if<ResolveWithEach>(&awaited)) {
          Log("await", tree.n, co_await *thenable);
        } else {
          Log("await", tree.n, co_await Resolve(awaited));
        }
      } catch (...) {
        Log("caught", tree.n, Code(std::current_exception()));
        if (tree.n % 2 == 0) throw;
      }
    }
    co_return Evaluate(tree.args.back());
  }

  Promise<int> Chain(const Tree& tree) {
    const auto handle = [this, &tree](const char* what, int number, std::size_t body) {
      Log(what, tree.n, number);
      return Evaluate(tree.args[body]);
    };
    const auto then = [handle](int value) { return handle("then", value, 1); };
    const Promise<int> source = PromiseOf(tree.args[0]);
    if (tree.op == "then") return source.Then(then);
    if (tree.op == "finally") return source.Finally([handle] { return handle("finally", 0, 1); });
    if (tree.op == "catch") {
      return source.Catch([handle](const Reason& why) { return handle("catch", Code(why), 1); });
    }
    return source.Then(then, [handle](const Reason& why) { return handle("else", Code(why), 2); });
  }

  Promise<int> Join(const Tree& tree) {
    std::vector<Resolution> inputs;
    inputs.reserve(tree.args.size());
    for (const Tree& arg : tree.args) inputs.push_back(Evaluate(arg));
    if (tree.op == "race") return Race(inputs);
    if (tree.op == "any") return Any(inputs);
    if (tree.op == "all") {
      return All(inputs).Then(
          [](const std::vector<int>& list) { return Digest(list, [](int x) { return x; }); });
    }
    return AllSettled(inputs).Then([](const std::vector<Outcome<int>>& list) {
      return Digest(list, [](const Outcome<int>& x) {
        return x.fulfilled() ? x.value() : -Code(x.reason());
      });
    });
  }

  Resolution Evaluate(const Tree& tree) {
    const std::string& op = tree.op;
    if (op == "value") return tree.n;
    if (op == "throw") throw Failure(tree.n);
    if (op == "rejected") return Reject<int>(Failure(tree.n));
    if (op == "slot") return slots_.contains(tree.n) ? slots_.at(tree.n) : Resolution(0);
    if (op == "deferred") return deferreds_[tree.n].promise();
    if (op == "resolved") return PromiseOf(tree.args[0]);
    if (op == "then" || op == "thenElse" || op == "catch" || op == "finally") return Chain(tree);
    if (op == "all" || op == "allSettled" || op == "race" || op == "any") return Join(tree);
    if (op == "async") return AwaitEach(tree);
    const ResolveWithEach each{this, &tree};
    if (op == "thenable") return each;
    if (op == "executor") return Promise<int>([&](const Deferred<int>& d) { each.Then(d); });
    const Deferred<int> deferred = deferreds_.at(tree.n);
    if (op == "resolve") {
      deferred.Resolve(Evaluate(tree.args[0]));
      return tree.n;
    }
    if (op != "reject") throw std::invalid_argument("unknown op " + op);
    deferred.Reject(Failure(tree.n));
    return Evaluate(tree.args[0]);
  }

  std::string trace_;
  Loop loop_{{.on_unhandled_rejection = [this](const Reason& reason) {
    Log("unhandled", 0, Code(reason));
  }}};
  std::vector<Deferred<int>> deferreds_;
  std::map<int, Promise<int>> slots_;
};

}  // namespace
}  // namespace promised

int main() {
  for (promised::Tree program; std::cin >> program;) {
    std::cout << promised::Interpreter().Run(program) << '\n';
  }
}
