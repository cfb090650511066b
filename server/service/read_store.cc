#include "server/service/read_store.h"

#include "server/commit/store_failure.h"

namespace promised::server {

absl::Status ReadStore(Context& context, const std::string& name,
                       absl::FunctionRef<absl::Status(StoreSnapshot&)> read) {
  const absl::StatusOr<std::unique_ptr<StoreSnapshot>> snapshot = context.store.Read(name);
  const absl::Status status = snapshot.ok() ? read(**snapshot) : snapshot.status();
  if (absl::IsDataLoss(status)) LogFailure("a namespace is damaged", name, status);
  return absl::IsUnavailable(status) ? StoreUnavailable(status) : status;
}

}  // namespace promised::server
