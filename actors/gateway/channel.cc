#include "actors/gateway/channel.h"

#include <linux/sockios.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

namespace bohm::actors {

void Channel::Free::operator()(ssl_st* tls) const { SSL_free(tls); }

Channel::Channel(Descriptor socket, ssl_ctx_st* tls) : socket_(std::move(socket)) {
  if (tls == nullptr) return;
  tls_.reset(SSL_new(tls));
  if (!tls_ || SSL_set_fd(tls_.get(), socket_.get()) != 1) throw std::bad_alloc();
  SSL_set_accept_state(tls_.get());
  SSL_set_read_ahead(tls_.get(), 1);
  SSL_set_num_tickets(tls_.get(), 0);
  SSL_set_mode(tls_.get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER |
                               SSL_MODE_RELEASE_BUFFERS);

  // A frame says how long it is, so one that is cut short is noticed without TLS's help.
  SSL_set_options(tls_.get(), SSL_OP_IGNORE_UNEXPECTED_EOF | SSL_OP_NO_RENEGOTIATION);
}

Channel::Moved Channel::receive(std::span<char> to) {
  if (char first = 0; tls_ && !has_greeted_) {
    const ssize_t peeked = recv(socket_.get(), &first, 1, MSG_PEEK);
    if (peeked < 0 && errno == EAGAIN) return {0, Stop::blocked};
    has_greeted_ = true;
    lacks_tls_ = peeked == 1 && first != SSL3_RT_HANDSHAKE;
    if (lacks_tls_) tls_.reset();
  }
  if (tls_) {
    std::size_t count = 0;
    for (std::size_t got = 0; count < to.size(); count += got) {
      if (SSL_read_ex(tls_.get(), &to[count], to.size() - count, &got) != 1) {
        return {count, tls_stop()};
      }
    }
    return {count, Stop::done};
  }

  // A short read has emptied the socket, which spares the call that would say so.
  const ssize_t got = recv(socket_.get(), to.data(), to.size(), 0);
  const auto count = static_cast<std::size_t>(got);
  if (got > 0) return {count, count == to.size() ? Stop::done : Stop::drained};
  if (got == 0) return {0, Stop::ended};
  if (errno == EINTR) return {0, Stop::done};
  return {0, errno == EAGAIN ? Stop::blocked : Stop::broken};
}

Channel::Moved Channel::send(std::string_view bytes) {
  if (std::size_t put = 0; tls_) {
    if (SSL_write_ex(tls_.get(), bytes.data(), bytes.size(), &put) == 1) return {put, Stop::done};
    return {0, tls_stop() == Stop::blocked ? Stop::blocked : Stop::broken};
  }
  const ssize_t put = ::send(socket_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  if (put >= 0) return {static_cast<std::size_t>(put), Stop::done};
  if (errno == EINTR) return {0, Stop::done};
  return {0, errno == EAGAIN ? Stop::blocked : Stop::broken};
}

// The thread's queue of errors must be left empty, or another connection would take them for its
// own.
Channel::Stop Channel::tls_stop() {
  const int error = SSL_get_error(tls_.get(), 0);
  ERR_clear_error();
  if (error == SSL_ERROR_WANT_READ || error == SSL_ERROR_WANT_WRITE) return Stop::blocked;
  return error == SSL_ERROR_ZERO_RETURN ? Stop::ended : Stop::broken;
}

// Whatever still comes is only thrown away, so it need not be decrypted.
void Channel::finish_sending() {
  if (tls_) {
    SSL_shutdown(tls_.get());
    ERR_clear_error();
    tls_.reset();
  }
  shutdown(socket_.get(), SHUT_WR);
}

bool Channel::is_shaking_hands() const { return tls_ && SSL_is_init_finished(tls_.get()) != 1; }

bool Channel::all_acknowledged() const {
  int queued = 0;
  return ioctl(socket_.get(), SIOCOUTQ, &queued) == 0 && queued == 0;
}

}  // namespace bohm::actors
