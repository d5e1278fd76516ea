using IrsFl.Testbed.Link;

namespace IrsFl.Testbed.Calibration;

/// <summary>
/// Shows one pattern after another and sounds each, with pilots long enough for the weakest transmitter. Where the radios can, it
/// does so in trains, which grow while all goes well. After a fault it goes back to single bursts, which are tried again one by one.
/// </summary>
internal sealed class PatternSounder(BenchControl control, CancellationToken cancellation)
{
    private const double WantedSnrDb = 15;

    // A fit averages over hundreds of patterns, and each of them pays for longer pilots.
    private const int MostSweepSymbols = 512;
    private const string Purpose = "calibration";

    // A young track cannot predict far.
    private const int FirstTrainLength = 4;
    private const int LongestTrainLength = 64;
    private readonly SoundingTrain _train = new(control, Purpose);
    private int _trainLength = FirstTrainLength;
    private double _surveyPatternS;

    public int SymbolCount { get; private set; }

    /// <summary>What setting a pattern and sounding it takes, once there was a survey.</summary>
    public double PatternS => _train.PeriodS ?? _surveyPatternS;

    /// <summary>In place of a survey: takes pilots so many times as long as links with this SNR on a subcarrier need.</summary>
    public void Expect(double snr, int growth) =>
        SymbolCount = Math.Min(growth * control.Sounder.SymbolsNeeded(1 + snr, 1, 1, WantedSnrDb), control.Sounder.MostSymbols);

    /// <summary>Soundings so far.</summary>
    public int PatternCount { get; private set; }

    /// <summary>Sounds a few unrelated patterns, which shows how long the pilots must be.</summary>
    /// <exception cref="Devices.DeviceFaultException">A transmitter was heard under none of them.</exception>
    public Sounding[] Survey(byte[][] patterns)
    {
        var transmitters = Enumerable.Range(0, control.Link.TransmitterCount).ToArray();
        while (true)
        {
            var soundings = Measure(patterns, _ => true, Observer.Silent);
            var used = soundings[0].SymbolCount;
            var unheard = transmitters.Where(index => !soundings.Any(sounding => sounding.Transmitters[index].IsHeard)).ToArray();
            if (unheard is [])
            {
                var needed = transmitters.Max(index =>
                    control.Sounder.SymbolsNeeded(
                        soundings.Average(sounding => sounding.Transmitters[index].MeanPower),
                        soundings.Average(sounding => sounding.Transmitters[index].ErrorPower),
                        used,
                        WantedSnrDb
                    )
                );
                SymbolCount = Math.Max(SymbolCount, Math.Min(needed, MostSweepSymbols));
                _surveyPatternS = Math.Abs(soundings[^1].Ticks - soundings[^2].Ticks) / control.Link.SampleRateHz;
                return soundings;
            }

            SymbolCount =
                used < control.Sounder.MostSymbols
                    ? Math.Min(8 * used, control.Sounder.MostSymbols)
                    : throw control.Explain("Calibration failed", Sounder.NotHeard(unheard[0]));
        }
    }

    /// <param name="patterns">What to show, in this order, except for those that must be repeated.</param>
    /// <param name="isTracked">Whether the tracks learn from the sounding at an index.</param>
    /// <param name="observer">Who is told of the progress.</param>
    public Sounding[] Measure(byte[][] patterns, Func<int, bool> isTracked, Observer observer)
    {
        var job = new Job(patterns, isTracked);
        var repeatsLeft = patterns.Length;
        while (true)
        {
            var lossesBefore = control.PatternLossCount;
            int[] unconfirmed = [.. job.UnderLastPattern];
            var wasComplete = job.Missing is [];
            control.Attempt(
                "Calibration",
                wasComplete ? () => control.Confirm(cancellation) : () => SoundSome(job),
                cancellation
            );
            if (control.PatternLossCount != lossesBefore && unconfirmed is not [] && repeatsLeft-- > 0)
            {
                // The board may have restarted during the pattern before.
                Array.ForEach(unconfirmed, index => job.Soundings[index] = null);
            }
            else if (wasComplete)
            {
                PatternCount += patterns.Length;
                return [.. job.Soundings.OfType<Sounding>()];
            }

            observer.Progress("calibrating", patterns.Length - job.Missing.Length, patterns.Length, "");
        }
    }

    private static bool AreAllHeard(Sounding sounding) => sounding.Transmitters.All(transmitter => transmitter.IsHeard);

    private void SoundSome(Job job)
    {
        int[] inTrain = [.. job.Missing.TakeWhile(index => !job.Spoilt.Contains(index)).Take(_trainLength)];
        if (inTrain.Length > 1 && control.Link.Radios.SendsTrains)
        {
            SoundTrain(job, inTrain);
        }
        else
        {
            SoundAlone(job, job.Missing[0]);
            _trainLength = Math.Max(_trainLength, 2);
        }
    }

    private void SoundTrain(Job job, int[] indices)
    {
        var nextLength = Math.Min(2 * _trainLength, LongestTrainLength);
        _trainLength = 1;
        var soundings = _train.Take(
            [.. indices.Select(index => job.Patterns[index])],
            control.Sounder.SymbolsFor(SymbolCount),
            cancellation
        );
        foreach (var (index, sounding) in indices.Zip(soundings))
        {
            if (sounding is null || !AreAllHeard(sounding))
            {
                job.Spoilt.Add(index);
                continue;
            }

            if (job.IsTracked(index))
            {
                control.Sounder.Learn(sounding, job.Patterns[index]);
            }

            job.Keep(index, sounding);
        }

        _trainLength = 2 * indices.Count(job.Spoilt.Contains) < soundings.Length ? nextLength : 1;
    }

    private void SoundAlone(Job job, int index)
    {
        Sounding Take() =>
            job.IsTracked(index)
                ? control.Sounder.Sound(Purpose, SymbolCount, cancellation)
                : control.Sounder.Peek(Purpose, SymbolCount, cancellation);
        control.Show(job.Patterns[index], cancellation);
        var sounding = Take();
        // A missing node is in a fade or missed its burst; only a second look tells which.
        job.Keep(index, AreAllHeard(sounding) ? sounding : Take());
    }

    private sealed record Job(byte[][] Patterns, Func<int, bool> IsTracked)
    {
        public Sounding?[] Soundings { get; } = new Sounding?[Patterns.Length];

        /// <summary>Those that failed in a train.</summary>
        public HashSet<int> Spoilt { get; } = [];

        /// <summary>Those since the pattern last changed, for which the board has not answered yet.</summary>
        public List<int> UnderLastPattern { get; } = [];

        public int[] Missing => [.. Enumerable.Range(0, Patterns.Length).Where(index => Soundings[index] is null)];

        public void Keep(int index, Sounding sounding)
        {
            Soundings[index] = sounding;
            UnderLastPattern.RemoveAll(earlier => !Patterns[earlier].SequenceEqual(Patterns[index]));
            UnderLastPattern.Add(index);
        }
    }
}
