using System.Collections.Concurrent;
using System.Diagnostics;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Drivers.Serial;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using Serilog;
using Serilog.Core;
using Serilog.Events;

namespace IrsFl.Testbed.Tests.Drivers;

/// <summary>An emulator in this process, and the bench file that reaches it through the real drivers.</summary>
internal sealed class EmulatedLab : IDisposable, ILogEventSink
{
    private readonly Emulator _emulator;

    public EmulatedLab(EmulatorOptions options, params string[] settings)
    {
        Needs.Soapy();
        var simulated = Testbed.Experiments.Bench.Load(
            "lab",
            [
                "nodes.count=2",
                "simulation.switching_time_s=0",
                "calibration.check_patterns=4",
                "calibration.group_rows=8",
                "calibration.group_columns=4",
                .. settings,
            ]
        );
        _emulator = new Emulator(simulated, options, Faults);
    }

    public FaultPlan Faults { get; } = new(1, Logger.None);

    public IReadOnlyList<EmulatedRadio> Radios => _emulator.Radios;

    public ConcurrentQueue<string> Logged { get; } = [];

    public Bench Bench(params string[] settings) =>
        Testbed.Experiments.Bench.Parse(_emulator.BenchToml, "emulated.toml", settings);

    public BenchDevices Connect(params string[] settings) =>
        new(Bench(settings), Observer.Silent with { Log = new LoggerConfiguration().WriteTo.Sink(this).CreateLogger() });

    public void Emit(LogEvent logEvent) =>
        Logged.Enqueue(logEvent.RenderMessage(System.Globalization.CultureInfo.InvariantCulture));

    public void Dispose() => _emulator.Dispose();
}

/// <summary>A board's firmware behind a pseudo-terminal, with what it has latched.</summary>
internal sealed class EmulatedBoard : IDisposable
{
    private readonly TempFolder _folder;
    private readonly BoardEndpoint _endpoint;

    public EmulatedBoard(Func<Action<byte[]>, IBoardFirmware> firmware)
    {
        Needs.Linux();
        _folder = new TempFolder();
        _endpoint = new BoardEndpoint(_folder["port"], firmware(states => Latched = states), Faults);
    }

    public static SerialOptions Options { get; } = new(115200, ReadsBack: true, 0, Logger.None);

    public FaultPlan Faults { get; } = new(1, Logger.None);

    public string Port => _endpoint.Port;

    public byte[] Latched { get; private set; } = [];

    public void Dispose()
    {
        _endpoint.Dispose();
        _folder.Dispose();
    }
}

/// <summary>The ATmega328P firmware, built with avr-gcc and run in simavr, with the outputs of its shift registers.</summary>
internal sealed class AvrBoard : IDisposable
{
    private readonly TempFolder _build;
    private readonly Process _process;

    public AvrBoard(int rows, int columns, int bits)
    {
        Needs.Files(
            "make, gcc-avr, avr-libc, libsimavr-dev and libelf-dev",
            "/usr/bin/make",
            "/usr/bin/avr-gcc",
            "/usr/lib/avr/include",
            "/usr/include/simavr",
            "/usr/include/libelf.h"
        );
        _build = new TempFolder();
        Subprocess
            .Run(
                "make",
                "-C",
                Path.Combine(TestData.RepositoryRoot, "firmware-protocol"),
                "firmware",
                "simulated_board",
                $"BUILD={_build.Root}",
                $"ROWS={rows}",
                $"COLUMNS={columns}",
                $"BITS={bits}",
                "SLOTS=3"
            )
            .Succeeded();
        _process = Process.Start(
            Subprocess.Describe(_build["simulated_board"], [_build["link.elf"], $"{((rows * columns * bits) + 7) / 8}"])
        )!;
        while (!(Port = NextLine()).StartsWith("/dev/", StringComparison.Ordinal))
        {
            // Some versions of simavr announce the sections that they load.
        }
    }

    public string Port { get; }

    public string NextLine() =>
        _process.StandardOutput.ReadLineAsync().WaitAsync(TimeSpan.FromSeconds(20)).GetAwaiter().GetResult()!;

    public void Press(char key) => _process.StandardInput.Write(key);

    public void Dispose()
    {
        _process.Kill();
        _process.WaitForExit();
        _process.Dispose();
        _build.Dispose();
    }
}
