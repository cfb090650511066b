#include "promised/promise.h"

namespace promised {

Promise<void> Resolve() {
  internal::NodeRef node = internal::Cell<void>::Make();
  internal::Cell<void>::Of(*node).Resolve(std::monostate());
  return internal::Access::MakePromise<void>(std::move(node));
}

}  // namespace promised
