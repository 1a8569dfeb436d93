#pragma once

#include <deque>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "net/transport/framing.h"
#include "net/transport/verbs_manager.h"

namespace spinnaker {

// Bytes that wait for a send buffer.
class SendBacklog {
 public:
  void Append(std::string_view bytes) { bytes_.append(bytes); }
  void Consume(size_t count);
  [[nodiscard]] std::string_view view() const { return std::string_view(bytes_).substr(consumed_); }

 private:
  std::string bytes_;
  size_t consumed_ = 0;
};

// The data path of one verbs channel: a stream of frames, packed into SENDs of up to a buffer each.
//
// A SEND with data spends a credit, which stands for a receive that the peer has posted. Credits
// come back in the immediate data of any SEND. A side that owes half of the window and has no data
// that it may send returns them in an empty SEND, which needs no credit: so two full-rate senders
// cannot deadlock. No more than two halves of a window can be on their way at once, so two more
// posted receives are enough for these, and a SEND never finds the receiver unready.
class QueuePair : public std::enable_shared_from_this<QueuePair> {
 public:
  // Makes the queues on `id`, which has a device, and posts all receives.
  static Result<std::shared_ptr<QueuePair>> Create(std::shared_ptr<VerbsManager> manager,
                                                   ConnectionId id, std::string peer);
  ~QueuePair();

  [[nodiscard]] const QueueShape& shape() const { return device_->shape(); }

  // Starts sending, with `waiting` first, to a peer that has posted receives of this shape.
  void StartSending(const QueueShape& peer_shape, SendBacklog waiting);
  void Send(std::string_view head, std::string_view body);
  [[nodiscard]] size_t unsent_bytes() const { return buffered_bytes_ + backlog_.view().size(); }

  void LimitFrames(size_t bytes) { assembler_.set_limit(bytes); }

  // Starts the callbacks, later, or with null ends them. The owner may let go inside any of them.
  void SetHandler(Channel::Handler* handler);

  // Delivers what has arrived, and then closes.
  void EndWith(Error reason);

 private:
  // How far the send queue had got at a signalled request.
  struct Progress {
    uint64_t requests = 0;
    uint64_t buffers = 0;
  };

  QueuePair(std::shared_ptr<VerbsManager> manager, ConnectionId id, std::string peer);
  Status Open();
  Status CreateQueues();
  [[nodiscard]] char* ReceiveBuffer(uint64_t index) const;
  [[nodiscard]] char* SendBuffer(uint64_t sequence) const;

  void OnCompletionEvent();
  void PollSoon();
  void Poll();
  size_t Drain();
  void OnCompletion(const ibv_wc& completion);
  void Deliver(std::string_view bytes);
  void Close(const Error& reason);

  size_t Pack(std::string_view bytes);
  [[nodiscard]] size_t room_in_last_buffer() const;
  bool StartBuffer();
  void FlushLater();
  void Flush();
  Status PostReceives();
  Status PostSends();
  void AddSend(const char* data, uint32_t length);

  // In the reverse of the order in which they must end.
  std::shared_ptr<VerbsManager> manager_;
  ConnectionId id_;
  std::shared_ptr<VerbsDevice> device_;
  std::unique_ptr<RegisteredMemory> memory_;
  VerbsHandle<ibv_comp_channel, ibv_destroy_comp_channel> events_;
  VerbsHandle<ibv_cq, ibv_destroy_cq> completions_;
  std::unique_ptr<UringLoop::Watch> watch_;

  VerbsCounters* counters_;
  std::string peer_;
  Channel::Handler* handler_ = nullptr;
  std::optional<Error> end_;
  uint32_t max_inline_bytes_ = 0;
  bool flush_due_ = false;
  bool armed_ = false;
  Instant poll_until_;
  Timer poll_timer_;

  FrameAssembler assembler_;
  std::vector<uint64_t> spent_receives_;
  uint32_t credits_owed_ = 0;

  // Send buffers are used in a circle: completed_.buffers <= posted_.buffers <= started_buffers_.
  uint32_t window_ = 0;  // Zero until sending starts.
  uint32_t message_bytes_ = 0;
  uint32_t credits_ = 0;
  Progress completed_;
  Progress posted_;
  uint64_t started_buffers_ = 0;
  std::vector<uint32_t> lengths_;
  size_t buffered_bytes_ = 0;
  std::deque<Progress> signalled_;
  SendBacklog backlog_;

  // Room for one chain of work requests.
  std::vector<ibv_send_wr> sends_;
  std::vector<ibv_recv_wr> receives_;
  std::vector<ibv_sge> pieces_;
};

}  // namespace spinnaker
