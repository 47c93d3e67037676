/* A Modbus server made of Debian's libmodbus: `server tcp` prints its port, `server rtu TTY` "0".
 *
 * It answers as unit 17. Input registers hold values that libmodbus itself has laid out. After a
 * write it prints the function code, four holding registers, and eight coils as one number.
 */
#include <arpa/inet.h>
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <string.h>

static void fill(modbus_mapping_t *map) {
    uint16_t *input = map->tab_input_registers;
    modbus_set_float(123456.0f, input); /* low word first */
    int32_t count = -70000;
    int64_t total = 0x0123456789ABCDEF;
    MODBUS_SET_INT32_TO_INT16(input, 2, count);
    MODBUS_SET_INT64_TO_INT16(input, 4, total);
    input[8] = 0x8000;
    input[9] = 1 << 12;
    const char *name = "MFC-7\0";
    for (int n = 0; n < 3; n++) input[10 + n] = MODBUS_GET_INT16_FROM_INT8(name, 2 * n);
    modbus_set_bits_from_byte(map->tab_input_bits, 16, 0x80);
    map->tab_registers[3] = 0x00F0;
}

int main(int argc, char **argv) {
    int over_tcp = argc < 3;
    modbus_t *bus = over_tcp ? modbus_new_tcp("127.0.0.1", 0)
                             : modbus_new_rtu(argv[2], 115200, 'N', 8, 1);
    modbus_mapping_t *map = modbus_mapping_new(8, 24, 8, 13);
    fill(map);
    modbus_set_slave(bus, 17);
    setvbuf(stdout, NULL, _IOLBF, 0);
    int listener = -1;
    if (over_tcp) {
        struct sockaddr_in bound;
        socklen_t size = sizeof bound;
        listener = modbus_tcp_listen(bus, 1);
        if (getsockname(listener, (struct sockaddr *)&bound, &size)) return 1;
        printf("%d\n", ntohs(bound.sin_port));
        modbus_tcp_accept(bus, &listener);
    } else {
        if (modbus_connect(bus)) return 1;
        puts("0");
    }
    for (;;) {
        uint8_t request[MODBUS_MAX_ADU_LENGTH];
        int size = modbus_receive(bus, request);
        if (size < 0 && over_tcp) {
            modbus_close(bus);
            modbus_tcp_accept(bus, &listener);
        } else if (size < 0 && errno != ETIMEDOUT && errno < MODBUS_ENOBASE) {
            return 0;
        }
        if (size <= 0) continue;
        int function = request[modbus_get_header_length(bus)];
        modbus_reply(bus, request, size, map);
        if (function <= 4) continue;
        printf("%d", function);
        for (int n = 0; n < 4; n++) printf(" %d", map->tab_registers[n]);
        printf(" %d\n", modbus_get_byte_from_bits(map->tab_bits, 0, 8));
    }
}
