#pragma once

#include <functional>
#include <optional>
#include <string>
#include <utility>

#include "promised/durable.h"
#include "promised/timer.h"
#include "tests/client/client_fixture.h"

namespace promised::test {

// Serves one function, "f", whose run is "run".
class DurableTest : public ClientFixture {
 protected:
  using ClientFixture::ClientFixture;

  template <typename F>
  void ServeAs(F function, ServeOptions options = {.linger = absl::ZeroDuration()}) {
    worker_.emplace(Serve(client_, "f", std::move(function), options));
  }

  void Start(StepOptions options = StepOptions(), const std::string& id = "run") {
    ApplyAll({Operation::Submit("f", "in", options.Id(id))});
  }

  // Runs the loop meanwhile.
  bool Soon(const std::function<bool()>& condition) {
    return Eventually([&] {
      loop_.RunFor(absl::Milliseconds(2));
      return condition();
    });
  }

  bool Reaches(StepStage stage, const std::string& id = "run") {
    return Soon([&] { return blocking_.Get(id).value().step()->stage == stage; });
  }

  // The run's value or its reason.
  std::string End(const std::string& id = "run") {
    loop_.Wait(Timeout(client_.Get<void>(id).Catch([] {}), absl::FromChrono(kPatience)));
    const Snapshot run = blocking_.Get(id).value();
    return std::string((run.cause() == Cause::kNone ? run.value() : run.reason()).data());
  }

  Loop loop_;
  const Client client_{Options()};
  Ids log_;
  std::optional<Worker> worker_;
};

}  // namespace promised::test
