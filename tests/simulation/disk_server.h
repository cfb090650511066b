#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

#include "rocksdb/env.h"
#include "server/store/rocksdb/rocksdb_store.h"
#include "tests/harness/temp_folder.h"
#include "tests/server/service_fixture.h"
#include "tests/simulation/faulty_disk.h"

namespace promised::test {

// Enough values of the largest size to fill a memtable, and so to start a flush.
inline constexpr std::size_t kLargeValue = std::size_t{2} << 20;
inline constexpr int kLargeValuesPerFlush = 17;

// A service on RocksDB on a faulty disk. Write number N creates a promise that
// stays pending, and resolves promise N, which so takes revision N. The
// constructors throw if the folder cannot be opened.
class DiskServer {
 public:
  // On a data folder that a first start has made, and that holds no promise.
  explicit DiskServer(std::size_t value_bytes) : value_bytes_(value_bytes) {
    Require(server::OpenRocksDbStore(folder_.path(), clock_).status());
    Start(0);
  }
  // On what a power cut at `moment` leaves of the disk of `before`.
  DiskServer(const DiskServer& before, const FaultyDisk::Moment& moment, Dice* tear)
      : value_bytes_(before.value_bytes_) {
    before.disk_->WriteRemains(moment, folder_.path(), tear);
    Start(moment.acknowledged);
  }
  ~DiskServer() { Stop(); }

  void Stop() {
    scheduler_.Clear();
    service_.reset();
    store_.reset();
  }

  [[nodiscard]] FaultyDisk& disk() const { return *disk_; }
  [[nodiscard]] int acknowledged() const { return acknowledged_; }
  void Advance(engine::Duration by) { scheduler_.Advance(by); }

  // Sends the first write that has not been acknowledged.
  absl::Status Write() {
    for (v1::Operation& operation : OperationsOf(acknowledged_ + 1)) {
      PROMISED_RETURN_IF_ERROR(Run(std::move(operation)).status());
    }
    disk_->Acknowledge(++acknowledged_);
    return absl::OkStatus();
  }

  // As Write, but each operation has a commit of its own, and all are sent before the first sync.
  absl::Status WriteTogether() {
    std::vector<Slot<v1::Answer>> slots;
    for (v1::Operation& operation : OperationsOf(acknowledged_ + 1)) {
      service_->Run(server::Grant::Everything(), std::move(operation),
                    slots.emplace_back().reply());
      while (scheduler_.RunOne(ManualScheduler::Syncs::kLeft)) {
      }
    }
    for (const Slot<v1::Answer>& slot : slots) {
      while (!slot.filled()) scheduler_.RunOne();
      PROMISED_RETURN_IF_ERROR((*slot).status());
    }
    disk_->Acknowledge(++acknowledged_);
    return absl::OkStatus();
  }

  // Fails with DATA_LOSS if what is served is not what was written.
  absl::Status Read(int number) {
    v1::Operation operation;
    operation.mutable_get()->set_id(absl::StrCat(number));
    PROMISED_ASSIGN_OR_RETURN(const v1::Answer answer, Run(operation));
    operation.mutable_get()->set_id(absl::StrCat("pending/", number));
    const bool same = Run(operation).ok() && std::cmp_equal(answer.promise().revision(), number) &&
                      answer.promise().value().text() == ValueOf(number);
    return same ? absl::OkStatus() : absl::DataLossError(absl::StrCat(number, " has changed"));
  }

  // The write after them may have landed too, but only whole.
  absl::Status ReadAllAcknowledged() {
    for (int number = 1; number <= acknowledged_; ++number) PROMISED_RETURN_IF_ERROR(Read(number));
    const absl::Status next = Read(acknowledged_ + 1);
    return absl::IsNotFound(next) ? absl::OkStatus() : next;
  }

 private:
  static void Require(const absl::Status& status) {
    if (!status.ok()) throw std::runtime_error(status.ToString());
  }

  void Start(int acknowledged) {
    disk_ = std::make_shared<FaultyDisk>(folder_.path());
    disk_->Acknowledge(acknowledged_ = acknowledged);
    env_ = rocksdb::NewCompositeEnv(disk_);
    auto opened = server::OpenRocksDbStore(folder_.path(), clock_, env_.get());
    Require(opened.status());
    store_ = *std::move(opened);
    context_ = std::make_unique<server::Context>(*store_, scheduler_, scheduler_, server::Options(),
                                                 metrics_);
    service_ = std::make_unique<server::Service>(*context_);
    Require(service_->Start());
  }

  [[nodiscard]] std::string ValueOf(int number) const {
    std::string value = absl::StrCat(number);
    value.resize(value_bytes_, static_cast<char>('a' + number % 26));
    return value;
  }

  [[nodiscard]] std::array<v1::Operation, 2> OperationsOf(int number) const {
    std::array<v1::Operation, 2> operations;
    operations[0].mutable_create()->set_id(absl::StrCat("pending/", number));
    v1::ResolveRequest& resolve = *operations[1].mutable_resolve();
    resolve.set_id(absl::StrCat(number));
    resolve.set_create_missing(true);
    resolve.mutable_value()->set_text(ValueOf(number));
    return operations;
  }

  absl::StatusOr<v1::Answer> Run(v1::Operation operation) {
    Slot<v1::Answer> slot;
    service_->Run(server::Grant::Everything(), std::move(operation), slot.reply());
    scheduler_.RunUntilIdle();
    return std::move(*slot);
  }

  const std::size_t value_bytes_;
  int acknowledged_ = 0;
  TempFolder folder_;
  ManualScheduler scheduler_;
  const server::Clock clock_ = [this] { return scheduler_.Now(); };
  std::shared_ptr<FaultyDisk> disk_;
  std::unique_ptr<rocksdb::Env> env_;
  std::unique_ptr<server::Store> store_;
  server::Metrics metrics_;
  std::unique_ptr<server::Context> context_;
  std::unique_ptr<server::Service> service_;
};

}  // namespace promised::test
