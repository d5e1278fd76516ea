using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Calibration;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using IrsFl.Testbed.Settings;
using MathNet.Numerics;
using Serilog.Core;

namespace IrsFl.Benchmarks;

/// <summary>
/// Calibrating lab through the real drivers and the emulator, against a sweep that waits for each switch and each lead time in
/// turn.
/// </summary>
internal static class CalibrationTime
{
    public static void Run()
    {
        Console.WriteLine(
            "sweep                    patterns  radios' clock (s)  with acquisition and fit (s)  times as fast  error (dB)"
        );
        double? baselineS = null;
        void Report(string name, IrsDriver protocol, bool queues, params string[] settings)
        {
            var (quality, wallS) = Calibrate(protocol, queues, settings);
            baselineS ??= wallS;
            Console.WriteLine(
                FormattableString.Invariant(
                    $"{name,-24} {quality.PatternCount,8} {quality.DurationS,18:F1} {wallS,29:F1} {baselineS / wallS,14:F1} {quality.PredictionErrorDb,11:F1}"
                )
            );
        }

        Report("one burst at a time", IrsDriver.OpenSourceRis, queues: false, "calibration.reference_every=4");
        Report("slots, read back", IrsDriver.OpenSourceRis, queues: true);
        Report("slots, not read back", IrsDriver.OpenSourceRis, queues: true, "irs.read_back_sweeps=false");
        Report("scan", IrsDriver.Link, queues: true);
    }

    private static (CalibrationQuality Quality, double WallS) Calibrate(IrsDriver protocol, bool queues, string[] settings)
    {
        using var emulator = new Emulator(Bench.Load("lab"), new EmulatorOptions(protocol), new FaultPlan(0, Logger.None));
        var path = Path.Combine(Path.GetDirectoryName(emulator.SocketPath)!, "bench.toml");
        File.WriteAllText(path, emulator.BenchToml);
        var bench = Bench.Load(path, settings);
        using var devices = bench.Connect();
        var radios = devices.OpenRadios();
        using var aggregator = bench.CreateAggregator(
            queues ? radios : new OneAtATime(radios),
            devices.OpenBoard(),
            null,
            default
        );
        var radio = aggregator.Radio!;
        var wallS = Timing.Seconds(() => radio.Surface.Calibrate(CancellationToken.None));
        return (radio.Surface.Room!.Calibration.Measurement!.Quality, wallS);
    }

    // The same radios, with only the public contract showing.
    private sealed class OneAtATime(IRadioBank radios) : IRadioBank, IReceiver
    {
        public IReadOnlyList<ITransmitter> Transmitters => radios.Transmitters;

        public IReceiver Receiver => this;

        public RadioDescription Description => radios.Receiver.Description;

        public void AlignClocks(CancellationToken cancellation) => radios.AlignClocks(cancellation);

        public RadioTuning Tune(RadioTuning requested) => radios.Receiver.Tune(requested);

        public long ReadClockTicks() => radios.Receiver.ReadClockTicks();

        public bool? ReadReferenceLock() => radios.Receiver.ReadReferenceLock();

        public Task ReceiveAsync(long startTicks, Memory<Complex32> samples, CancellationToken cancellation) =>
            radios.Receiver.ReceiveAsync(startTicks, samples, cancellation);

        public void Dispose() => radios.Dispose();
    }
}
