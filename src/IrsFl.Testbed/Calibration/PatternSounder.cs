using IrsFl.Testbed.Link;
using IrsFl.Testbed.Link.Slots;
using MathNet.Numerics.Statistics;

namespace IrsFl.Testbed.Calibration;

/// <summary>Shows one pattern after another and sounds each, with pilots long enough for the weakest transmitter.</summary>
internal sealed class PatternSounder(BenchControl control, CancellationToken cancellation)
{
    public const string Purpose = "calibration";
    private const string Task = "Calibration";
    private const double WantedSnrDb = 15;

    // A fit averages over hundreds of patterns, and each of them pays for longer pilots.
    private const int MostSweepSymbols = 512;
    private readonly SwitchTimes _switches = new(control.Link);

    public int SymbolCount { get; private set; }

    /// <summary>What setting a pattern and sounding it usually took in the last measurement.</summary>
    public double PatternS { get; private set; }

    /// <summary>In place of a survey: takes pilots so many times as long as links with this SNR on a subcarrier need.</summary>
    public void Expect(double snr, int growth) =>
        SymbolCount = Math.Min(growth * control.Csi.SymbolsNeeded(1 + snr, 1, 1, WantedSnrDb), control.Csi.MostSymbols);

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
                    control.Csi.SymbolsNeeded(
                        soundings.Average(sounding => sounding.Transmitters[index].MeanPower),
                        soundings.Average(sounding => sounding.Transmitters[index].ErrorPower),
                        used,
                        WantedSnrDb
                    )
                );
                SymbolCount = Math.Max(SymbolCount, Math.Min(needed, MostSweepSymbols));
                return soundings;
            }

            SymbolCount =
                used < control.Csi.MostSymbols
                    ? Math.Min(8 * used, control.Csi.MostSymbols)
                    : throw control.Recovery.Explain("Calibration failed", CsiTracker.NotHeard(unheard[0]));
        }
    }

    /// <param name="patterns">What to show, in this order, except for those that must be repeated.</param>
    /// <param name="isTracked">Whether the tracks learn from the sounding at an index.</param>
    /// <param name="observer">Who is told of the progress.</param>
    public Sounding[] Measure(byte[][] patterns, Func<int, bool> isTracked, Observer observer)
    {
        var queue = new PatternQueue(control, patterns, isTracked, observer);
        while (queue.Count > 0)
        {
            if (control.Link.Radios.IsTimed)
            {
                Scheduler.Run(
                    control,
                    Task,
                    new PatternSlots(control, queue, _switches, control.Csi.SymbolsFor(SymbolCount)),
                    cancellation
                );
            }
            else
            {
                SoundOneByOne(queue);
            }

            control.Recovery.Attempt(Task, () => control.Confirm(cancellation), cancellation);
            queue.RepeatIfLost();
        }

        long[] ticks = [.. queue.Soundings.Select(sounding => sounding.Ticks).Order()];
        PatternS = ticks.Zip(ticks.Skip(1), (before, after) => (after - before) / control.Link.SampleRateHz).Median();
        PatternCount += patterns.Length;
        return queue.Soundings;
    }

    // Nobody can tell when a burst without a timestamp will be over, so the board must wait until it is found.
    private void SoundOneByOne(PatternQueue queue)
    {
        void SoundNext()
        {
            queue.RepeatIfLost();
            control.Show(queue.Next!, cancellation);
            var sounding = control.Csi.Peek(Purpose, SymbolCount, cancellation);
            queue.Keep(queue.Take(), sounding);
        }

        while (queue.Count > 0)
        {
            control.Recovery.Attempt(Task, SoundNext, cancellation);
        }
    }
}
