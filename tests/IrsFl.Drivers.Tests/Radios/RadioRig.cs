using IrsFl.Testbed;
using IrsFl.Testbed.Benches;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Emulation;
using IrsFl.Testbed.Experiments;
using MathNet.Numerics;
using Complex = System.Numerics.Complex;

namespace IrsFl.Drivers.Tests.Radios;

/// <summary>Emulated radios, opened and tuned through the real driver, to be used without the controller.</summary>
internal sealed class RadioRig : IDisposable
{
    public const double SampleRateHz = 5e6;
    private const double LeadTimeS = 0.15;

    // A reading of a radio's clock lags by up to its round trip.
    private const int ClockLagTicks = 2500;
    private readonly EmulatedLab _lab;
    private readonly BenchDevices _devices;

    public RadioRig(EmulatorOptions options, params string[] settings)
    {
        _lab = new EmulatedLab(options, [.. Strong, .. settings]);
        _devices = _lab.Connect();
        try
        {
            Radios = Tuned(_devices);
        }
        catch
        {
            Dispose();
            throw;
        }
    }

    /// <summary>A room in which single samples stand out of the noise.</summary>
    public static string[] Strong => ["simulation.direct_loss_db=0", "simulation.tx_power_dbm=-10", "simulation.delay_spread_s=0"];

    public IRadioBank Radios { get; }

    public IReadOnlyList<EmulatedRadio> Emulated => _lab.Radios;

    public FaultPlan Faults => _lab.Faults;

    /// <summary>When the last exchange started, on the receiver's clock.</summary>
    public long StartTicks { get; private set; }

    public static IRadioBank Tuned(BenchDevices devices)
    {
        var radios = devices.OpenRadios(Lab.Cancel);
        foreach (var radio in radios.Transmitters.Prepend<IRadio>(radios.Receiver))
        {
            radio.Tune(new RadioTuning(5.53e9, SampleRateHz, 0));
        }

        radios.AlignClocks(Lab.Cancel);
        return radios;
    }

    public static Complex32[] Tone(int length, double cyclesPerSample = 0.1) =>
        [.. Enumerable.Range(0, length).Select(n => (Complex32)(0.2 * Units.Phasor(Math.Tau * n * cyclesPerSample)))];

    /// <summary>Where the samples are well above the noise and within 6 dB of the strongest.</summary>
    public static int[] Loud(Complex32[] heard)
    {
        var threshold = Math.Max(0.008, heard.Max(sample => sample.Magnitude) * 0.4);
        return [.. Enumerable.Range(0, heard.Length).Where(n => heard[n].Magnitude > threshold)];
    }

    /// <summary>The complex amplitude at one frequency.</summary>
    public static Complex Amplitude(ReadOnlySpan<Complex32> heard, double cyclesPerSample = 0.1)
    {
        var sum = Complex.Zero;
        for (var n = 0; n < heard.Length; n++)
        {
            sum += heard[n].ToComplex() * Units.Phasor(-Math.Tau * n * cyclesPerSample);
        }

        return sum / heard.Length;
    }

    /// <summary>How far a tone lies from this frequency, by the turn from each block to the next.</summary>
    public static double OffsetHz(Complex32[] tone, double cyclesPerSample = 0.1)
    {
        const int Block = 10;
        var turn = Complex.Zero;
        for (var n = Block; n < tone.Length; n++)
        {
            turn += (tone[n] * tone[n - Block].Conjugate()).ToComplex();
        }

        return (turn * Units.Phasor(-Math.Tau * Block * cyclesPerSample)).Phase / Math.Tau / Block * SampleRateHz;
    }

    public static async Task<DeviceFault> FaultOf(Task task) => (await Assert.ThrowsAsync<DeviceFaultException>(() => task)).Fault;

    /// <summary>Sends on all channels of one transmitter, and captures as long as the radios' clocks make necessary.</summary>
    public async Task<Complex32[]> Exchange(int transmitterIndex, Complex32[] burst)
    {
        var (transmitter, receiver) = (Radios.Transmitters[transmitterIndex], Radios.Receiver);
        var leadTicks = (long)(LeadTimeS * SampleRateHz);
        // The receiver's clock is read first, so the burst can only come later than it expects.
        var beforeTicks = receiver.ReadClockTicks();
        var sendTicks = (Radios.SharesClock ? beforeTicks : transmitter.ReadClockTicks()) + leadTicks;
        var readingTicks = Radios.SharesClock ? 0 : receiver.ReadClockTicks() - beforeTicks + (2 * ClockLagTicks);
        var uncertainTicks = (long)((transmitter.TimingUncertaintyS + receiver.TimingUncertaintyS) * SampleRateHz);
        StartTicks = beforeTicks + leadTicks - (Radios.SharesClock ? 0 : ClockLagTicks);
        var heard = new Complex32[burst.Length + uncertainTicks + readingTicks];
        await Task.WhenAll(
            transmitter.TransmitAsync(sendTicks, [.. Enumerable.Repeat(burst, transmitter.ChannelCount)], Lab.Cancel),
            receiver.ReceiveAsync(StartTicks, heard, Lab.Cancel)
        );
        return heard;
    }

    public void Dispose()
    {
        _devices.Dispose();
        _lab.Dispose();
    }
}
