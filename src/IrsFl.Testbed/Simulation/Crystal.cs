using IrsFl.Testbed.Settings;

namespace IrsFl.Testbed.Simulation;

/// <summary>
/// The oscillator behind one radio's carrier and its sample clock. Everything is a function of the seed and of true time, in
/// ticks of the nominal sample rate, so a resumed run meets the same one. Safe from any thread.
/// </summary>
internal sealed class Crystal
{
    private const double EarliestOriginS = 10;
    private const double LatestOriginS = 100;
    private readonly long _seed;
    private readonly int _radio;
    private readonly double _cyclesPerTick;
    private readonly double _knotS;
    private readonly double _wanderPerKnot;
    private readonly double _driftHzPerRootS;
    private readonly double _sampleRateHz;
    private readonly double _warmUpHz;
    private readonly double _warmUpS;
    private readonly FrequencySteps? _steps;
    private readonly RandomPath<double>? _wander;
    private readonly RandomPath<Drift>? _drift;

    public Crystal(BenchSettings bench, int radio)
    {
        var simulation = bench.Simulation;
        _seed = bench.Seed;
        _radio = radio;
        _cyclesPerTick = bench.Radio.CarrierHz / bench.Radio.SampleRateHz;
        _knotS = RandomPath<double>.KnotTicks / bench.Radio.SampleRateHz;
        _wanderPerKnot = double.DegreesToRadians(simulation.WanderDegPerRootS) * Math.Sqrt(_knotS);
        _driftHzPerRootS = simulation.DriftHzPerRootS;

        var random = new SeededRandom(_seed, "crystal", radio);
        Offset = random.NextUniform(-1, 1) * simulation.OscillatorPpm * 1e-6;
        if (HasOwnOrigin(bench.Radio))
        {
            OriginTicks = (long)(random.NextUniform(EarliestOriginS, LatestOriginS) * bench.Radio.SampleRateHz);
        }

        _sampleRateHz = bench.Radio.SampleRateHz;
        _warmUpS = simulation.WarmUpTimeS;
        _warmUpHz =
            new SeededRandom(_seed, "warm-up", radio).NextUniform(-1, 1) * simulation.WarmUpPpm * 1e-6 * bench.Radio.CarrierHz;
        if (simulation.FrequencyStepPpb > 0)
        {
            var stepHz = simulation.FrequencyStepPpb * 1e-9 * bench.Radio.CarrierHz;
            _steps = new FrequencySteps(_seed, radio, stepHz, simulation.FrequencyStepEveryS);
        }

        if (simulation.Impairments && _wanderPerKnot > 0)
        {
            const long Knots = RandomPath<double>.KnotCount;
            _wander = new RandomPath<double>(0, DrawWander(Knots, Knots), WanderBetween);
        }

        if (_driftHzPerRootS > 0)
        {
            _drift = new RandomPath<Drift>(default, DrawLastDrift(), DriftBetween);
        }
    }

    /// <summary>The fixed part of the frequency error, as a ratio: 1e-6 is 1 ppm fast.</summary>
    public double Offset { get; }

    /// <summary>What the radio's clock reads at true time 0.</summary>
    public long OriginTicks { get; }

    /// <summary>Without a PPS, a radio counts from the moment it was switched on.</summary>
    public static bool HasOwnOrigin(RadioSettings radio) => radio.TimeSource is "none" or "internal";

    public double ToDeviceTicks(double trueTicks) => OriginTicks + trueTicks + GainedTicks(trueTicks);

    public double ToTrueTicks(double deviceTicks)
    {
        // The drift changes so slowly that each step gains about six digits.
        var counted = deviceTicks - OriginTicks;
        var trueTicks = counted / (1 + Offset);
        for (var step = 0; step < 3; step++)
        {
            trueTicks = (counted - (DriftCycles(trueTicks) / _cyclesPerTick)) / (1 + Offset);
        }

        return trueTicks;
    }

    /// <summary>How far the carrier has run ahead of a perfect one: the integral of its CFO. Wander comes on top.</summary>
    public double GainedCycles(double trueTicks) => GainedTicks(trueTicks) * _cyclesPerTick;

    /// <summary>The synthesiser's phase random walk, which the sample clock does not follow.</summary>
    public double WanderRadians(double trueTicks)
    {
        if (_wander is null)
        {
            return 0;
        }

        var (before, after, fraction) = _wander.Around(trueTicks);
        return double.Lerp(before, after, fraction);
    }

    private double GainedTicks(double trueTicks) => (Offset * trueTicks) + (DriftCycles(trueTicks) / _cyclesPerTick);

    // From all that changes the frequency over time.
    private double DriftCycles(double trueTicks)
    {
        var timeS = Math.Max(0, trueTicks / _sampleRateHz);
        var fromWarmUp = _warmUpHz == 0 ? 0 : _warmUpHz * _warmUpS * (1 - Math.Exp(-timeS / _warmUpS));
        return WalkCycles(trueTicks) + fromWarmUp + (_steps?.CyclesAt(timeS) ?? 0);
    }

    // The cubic that has both knots' phases and frequencies.
    private double WalkCycles(double trueTicks)
    {
        if (_drift is null)
        {
            return 0;
        }

        var (before, after, x) = _drift.Around(trueTicks);
        var fromPhases = (after.Cycles - before.Cycles) * x * x * (3 - (2 * x));
        var fromFrequencies = _knotS * x * (1 - x) * ((before.Hz * (1 - x)) - (after.Hz * x));
        return before.Cycles + fromPhases + fromFrequencies;
    }

    private double DrawWander(long knot, double varianceKnots) =>
        _wanderPerKnot * Math.Sqrt(varianceKnots) * new SeededRandom(_seed, "wander", _radio, knot).NextGaussian();

    private double WanderBetween(double before, double after, long knot, long span) =>
        ((before + after) / 2) + DrawWander(knot, span / 4.0);

    // Over T seconds a unit random walk has variance T. Given its end, its integral has variance T^3 / 12.
    private Drift DrawLastDrift()
    {
        var random = new SeededRandom(_seed, "drift", _radio, RandomPath<Drift>.KnotCount);
        var spanS = RandomPath<Drift>.KnotCount * _knotS;
        var rmsHz = _driftHzPerRootS * Math.Sqrt(spanS);
        var hz = rmsHz * random.NextGaussian();
        return new Drift(hz, (hz * spanS / 2) + (rmsHz * spanS / Math.Sqrt(12) * random.NextGaussian()));
    }

    // Given both ends, the middle lies on their cubic, with independent errors of variance T / 16 and T^3 / 192.
    private Drift DriftBetween(Drift before, Drift after, long knot, long span)
    {
        var random = new SeededRandom(_seed, "drift", _radio, knot);
        var spanS = span * _knotS;
        var rmsHz = _driftHzPerRootS * Math.Sqrt(spanS);
        var hz = (1.5 * (after.Cycles - before.Cycles) / spanS) - ((before.Hz + after.Hz) / 4);
        var cycles = ((before.Cycles + after.Cycles) / 2) + (spanS * (before.Hz - after.Hz) / 8);
        return new Drift(
            hz + (rmsHz / 4 * random.NextGaussian()),
            cycles + (rmsHz * spanS / Math.Sqrt(192) * random.NextGaussian())
        );
    }

    /// <summary>The random walk of the carrier frequency, and its integral.</summary>
    private readonly record struct Drift(double Hz, double Cycles);
}
