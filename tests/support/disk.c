/*
 * A disk for tests, loaded with LD_PRELOAD.
 *
 * DISK_DELAY makes each sync take that many more microseconds. With DISK_FILE, each sync of that file or of its log
 * copies what it has made lasting to the same name with ".synced" at its end. Those copies are what a power cut leaves.
 * With DISK_FAULT, one in so many syncs off the main thread reports an error, though it has stored everything.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static _Atomic int syncs;

static int sync_with(const char *name, int descriptor) {
  const char *delay = getenv("DISK_DELAY"), *file = getenv("DISK_FILE"), *fault = getenv("DISK_FAULT");
  char link[64], path[4096] = "", next[4200], kept[4200];
  snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
  int is_watched = file && readlink(link, path, sizeof path - 1) > 0 && strncmp(path, file, strlen(file)) == 0;
  if (is_watched) {
    /* A sync covers what was written before it began, and counts once it has ended. */
    pthread_mutex_lock(&turn);
    snprintf(next, sizeof next, "%s.next", path);
    int copy = open(next, O_WRONLY | O_CREAT | O_TRUNC, 0600);
    char block[65536];
    for (ssize_t at = 0, got; (got = pread(descriptor, block, sizeof block, at)) > 0; at += got) {
      if (write(copy, block, got) != got) abort();
    }
    close(copy);
  }
  if (delay) usleep(atoi(delay));
  int result = ((int (*)(int)) dlsym(RTLD_NEXT, name))(descriptor);
  if (is_watched) {
    snprintf(kept, sizeof kept, "%s.synced", path);
    rename(next, kept);
    pthread_mutex_unlock(&turn);
  }
  if (fault && gettid() != getpid() && ++syncs % atoi(fault) == 0) {
    errno = EIO;
    return -1;
  }
  return result;
}

int fsync(int descriptor) { return sync_with("fsync", descriptor); }
int fdatasync(int descriptor) { return sync_with("fdatasync", descriptor); }
