/* A QEMU plugin that counts guest instructions, thread by thread.
 *
 * The counts live in the file named by ANCHORLINE_COUNTER, mapped shared, so that the host and the guest
 * can both read them while it runs. A slot is 64 bytes: u64 thread id, u64 instructions, padding to keep
 * two threads off one cache line. A block is counted as it is entered.
 *
 * Debian ships no header for plugins, so the few functions of API version 1 are declared here. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

struct qemu_plugin_tb;
void qemu_plugin_register_vcpu_tb_trans_cb(uint64_t id, void (*callback)(uint64_t, struct qemu_plugin_tb *));
void qemu_plugin_register_vcpu_tb_exec_cb(struct qemu_plugin_tb *block, void (*callback)(unsigned, void *),
                                          int flags, void *data);
size_t qemu_plugin_tb_n_insns(const struct qemu_plugin_tb *block);

int qemu_plugin_version = 1;

enum { SLOTS = 256 };
static struct slot {
    uint64_t thread, instructions, padding[6];
} *slots;
static unsigned slots_taken;
static __thread struct slot *mine __attribute__((tls_model("initial-exec")));

static void on_execute(unsigned cpu, void *instructions) {
    (void)cpu; /* QEMU reuses the numbers of threads that have ended */
    if (!mine) {
        unsigned next = __atomic_fetch_add(&slots_taken, 1, __ATOMIC_RELAXED);
        mine = &slots[next < SLOTS ? next : SLOTS - 1];
        mine->thread = (uint64_t)gettid();
    }
    mine->instructions += (uintptr_t)instructions;
}

static void on_translate(uint64_t id, struct qemu_plugin_tb *block) {
    (void)id;
    qemu_plugin_register_vcpu_tb_exec_cb(block, on_execute, 0, (void *)qemu_plugin_tb_n_insns(block));
}

int qemu_plugin_install(uint64_t id, const void *info, int argc, char **argv) {
    (void)info, (void)argc, (void)argv;
    const char *path = getenv("ANCHORLINE_COUNTER");
    int file = path ? open(path, O_RDWR | O_CREAT | O_TRUNC, 0644) : -1;
    if (file < 0 || ftruncate(file, SLOTS * sizeof *slots) ||
        (slots = mmap(NULL, SLOTS * sizeof *slots, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0)) == MAP_FAILED) {
        perror("ANCHORLINE_COUNTER");
        return -1;
    }
    close(file);
    qemu_plugin_register_vcpu_tb_trans_cb(id, on_translate);
    return 0;
}
