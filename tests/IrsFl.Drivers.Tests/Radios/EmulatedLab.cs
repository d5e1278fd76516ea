using System.Collections.Concurrent;
using IrsFl.Testbed;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using Serilog;
using Serilog.Core;
using Serilog.Events;

namespace IrsFl.Drivers.Tests.Radios;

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
        Faults = new FaultPlan(simulated.Settings.Seed, Logger.None);
        _emulator = new Emulator(simulated, options, Faults);
    }

    public FaultPlan Faults { get; }

    public IReadOnlyList<EmulatedRadio> Radios => _emulator.Radios;

    public string BenchToml => _emulator.BenchToml;

    public ConcurrentQueue<string> Logged { get; } = [];

    public Bench Bench(params string[] settings) =>
        Testbed.Experiments.Bench.Parse(_emulator.BenchToml, "emulated.toml", settings);

    public BenchDevices Connect(params string[] settings) =>
        new(Bench(settings), Observer.Silent with { Log = new LoggerConfiguration().WriteTo.Sink(this).CreateLogger() });

    public void Emit(LogEvent logEvent) =>
        Logged.Enqueue(logEvent.RenderMessage(System.Globalization.CultureInfo.InvariantCulture));

    public void Dispose() => _emulator.Dispose();
}
