// Takes libusb's place, with the HackRFs and the RTL-SDR plugged in. So no test can reach a real radio on USB either.
#include "usb.hpp"

#include <condition_variable>
#include <cstring>
#include <list>

using Clock = std::chrono::steady_clock;

struct libusb_context {
    struct Pending {
        libusb_transfer *transfer;
        double firstS;
        Clock::time_point due;
    };

    std::list<Pending> pending;
    std::condition_variable changed;
    // As in libusb, one thread at a time runs callbacks, and those that wait for it return with it.
    bool isHandling = false;
    unsigned long handled = 0;
};

// The devices are shared, so a handle has to say whose transfers are meant.
struct libusb_device_handle {
    libusb_device *device;
    libusb_context *context;
    bool hasClaimed = false;
};

namespace {

enum StringIndex : uint8_t { makerString = 1, nameString, serialString };
constexpr int onlyConfiguration = 1;

std::mutex mutex;

// The libraries list the devices just before they open one, which tells the context that it is for.
thread_local libusb_context *listingContext;

libusb_context &orDefault(libusb_context *context) {
    static auto *const fallback = new libusb_context;
    return context ? *context : *fallback;
}

void complete(libusb_context &context, std::list<libusb_context::Pending>::iterator next, std::unique_lock<std::mutex> &lock) {
    libusb_transfer &transfer = *next->transfer;
    const bool isCancelled = transfer.status == LIBUSB_TRANSFER_CANCELLED;
    transfer.actual_length = isCancelled ? 0 : transfer.length;
    if (!isCancelled && (transfer.endpoint & LIBUSB_ENDPOINT_IN)) transfer.dev_handle->device->fill(transfer, next->firstS);
    context.pending.erase(next);
    context.isHandling = true;
    lock.unlock();
    transfer.callback(&transfer);
    lock.lock();
    context.isHandling = false;
    context.handled++;
    context.changed.notify_all();
}

} // namespace

int libusb_init(libusb_context **context) {
    if (context) *context = new libusb_context;
    return 0;
}

// The context is kept, since a library's event thread may still be in it.
void libusb_exit(libusb_context *) {}

const libusb_version *libusb_get_version() {
    static const libusb_version version{1, 0, 26, 0, "", "stand-in"};
    return &version;
}

const char *libusb_error_name(int) { return "an error of the stand-in for libusb"; }
const char *libusb_strerror(int code) { return libusb_error_name(code); }

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    static auto devices = [] {
        auto all = standin::hackRfs();
        all.insert(all.end(), {standin::rtlSdr(), nullptr});
        return all;
    }();
    listingContext = &orDefault(context);
    *list = devices.data();
    return devices.size() - 1;
}

void libusb_free_device_list(libusb_device **, int) {}

int libusb_get_device_descriptor(libusb_device *device, libusb_device_descriptor *descriptor) {
    *descriptor = {};
    descriptor->idVendor = device->identity.vendor;
    descriptor->idProduct = device->identity.product;
    descriptor->iManufacturer = makerString;
    descriptor->iProduct = nameString;
    descriptor->iSerialNumber = serialString;
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *text, int length) {
    const auto &identity = handle->device->identity;
    const auto &found = index == makerString ? identity.maker : index == nameString ? identity.name : identity.serial;
    return std::snprintf(reinterpret_cast<char *>(text), length, "%s", found.c_str());
}

int libusb_get_active_config_descriptor(libusb_device *, libusb_config_descriptor **configuration) {
    static libusb_config_descriptor withoutKernelDrivers;
    *configuration = &withoutKernelDrivers;
    return 0;
}

int libusb_get_configuration(libusb_device_handle *, int *configuration) {
    *configuration = onlyConfiguration;
    return 0;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    *handle = new libusb_device_handle{device, listingContext};
    return 0;
}

libusb_device *libusb_get_device(libusb_device_handle *handle) { return handle->device; }

int libusb_claim_interface(libusb_device_handle *handle, int) {
    const std::lock_guard lock(mutex);
    if (handle->device->isClaimed) return LIBUSB_ERROR_BUSY;
    handle->hasClaimed = handle->device->isClaimed = true;
    return 0;
}

int libusb_release_interface(libusb_device_handle *handle, int) {
    const std::lock_guard lock(mutex);
    if (handle->hasClaimed) handle->hasClaimed = handle->device->isClaimed = false;
    return 0;
}

void libusb_close(libusb_device_handle *handle) {
    libusb_release_interface(handle, 0);
    delete handle;
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t value, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned) {
    const bool isRead = type & LIBUSB_ENDPOINT_IN;
    if (isRead) std::memset(data, 0, length);
    const std::lock_guard lock(mutex);
    return handle->device->control(isRead, request, value, index, data, length) ? int(length) : LIBUSB_ERROR_PIPE;
}

// Without memory of the kernel's, librtlsdr uses its own.
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *, size_t) { return nullptr; }

libusb_transfer *libusb_alloc_transfer(int) { return static_cast<libusb_transfer *>(std::calloc(1, sizeof(libusb_transfer))); }
void libusb_free_transfer(libusb_transfer *transfer) { std::free(transfer); }

int libusb_submit_transfer(libusb_transfer *transfer) {
    const std::lock_guard lock(mutex);
    auto &[device, context, hasClaimed] = *transfer->dev_handle;
    const auto [firstS, dueS] = device->submit(*transfer);
    transfer->status = LIBUSB_TRANSFER_COMPLETED;
    context->pending.push_back({transfer, firstS, device->crystal.deadline(dueS)});
    context->changed.notify_all();
    return 0;
}

int libusb_cancel_transfer(libusb_transfer *transfer) {
    const std::lock_guard lock(mutex);
    if (!transfer->dev_handle) return LIBUSB_ERROR_NOT_FOUND;
    libusb_context &context = *transfer->dev_handle->context;
    for (auto &pending : context.pending) {
        if (pending.transfer != transfer || transfer->status == LIBUSB_TRANSFER_CANCELLED) continue;
        transfer->status = LIBUSB_TRANSFER_CANCELLED;
        pending.due = {};
        context.changed.notify_all();
        return 0;
    }
    return LIBUSB_ERROR_NOT_FOUND;
}

void libusb_interrupt_event_handler(libusb_context *context) {
    const std::lock_guard lock(mutex);
    orDefault(context).handled++;
    orDefault(context).changed.notify_all();
}

int libusb_handle_events_timeout_completed(libusb_context *chosen, timeval *timeout, int *) {
    libusb_context &context = orDefault(chosen);
    const auto giveUp = Clock::now() + std::chrono::seconds(timeout->tv_sec) + std::chrono::microseconds(timeout->tv_usec);
    std::unique_lock lock(mutex);
    for (const auto handledBefore = context.handled; context.handled == handledBefore;) {
        auto &pending = context.pending;
        const auto next = std::min_element(pending.begin(), pending.end(), [](auto &a, auto &b) { return a.due < b.due; });
        const auto due = next == pending.end() || context.isHandling ? Clock::time_point::max() : next->due;
        const auto now = Clock::now();
        if (due <= now) {
            complete(context, next, lock);
        } else if (giveUp <= now) {
            break;
        } else {
            context.changed.wait_until(lock, std::min(due, giveUp));
        }
    }
    return 0;
}

int libusb_handle_events_timeout(libusb_context *context, timeval *timeout) {
    return libusb_handle_events_timeout_completed(context, timeout, nullptr);
}
