using IrsFl.Testbed.Devices;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>One direction of one radio: its channels, its tuning and its stream.</summary>
internal abstract class SoapyStream(SoapyDevice device, int direction, int[] channels, string? antenna) : IRadio, IDisposable
{
    /// <summary>Short, so that a stop is noticed at once.</summary>
    protected const int PollUs = 10_000;

    /// <summary>How long after its end a burst may take to be reported or delivered.</summary>
    protected const double GraceS = 0.5;

    // No real burst is scheduled further ahead; a wrong clock must not turn into a long wait.
    private const double LongestWaitS = 120;
    private nint _stream;
    private double? _sampleRateHz;
    private Task _work = Task.CompletedTask;

    public RadioDescription Description => Device.Description;

    protected SoapyDevice Device { get; } = device;

    protected int[] Channels { get; } = channels;

    protected double SampleRateHz => _sampleRateHz ?? throw new InvalidOperationException("The radio must be tuned first.");

    protected nint Stream => _stream != 0 ? _stream : throw new InvalidOperationException("The radio must be tuned first.");

    public virtual RadioTuning Tune(RadioTuning requested)
    {
        var found = Channels.Select(channel => Device.Tune(direction, channel, requested, antenna)).ToArray();
        _sampleRateHz = found.All(tuning =>
            tuning.SampleRateHz == found[0].SampleRateHz && Math.Abs(tuning.CarrierHz - found[0].CarrierHz) < 1
        )
            ? found[0].SampleRateHz
            : throw Device.Fault(DeviceFault.Unsupported, "its channels read back different carriers or sample rates");
        // Setting a stream up can take longer than a burst's lead time, so it is done now.
        _stream = _stream != 0 ? _stream : Device.OpenStream(direction, Channels);
        return found.MaxBy(tuning => tuning.GainDb)!;
    }

    public long ReadClockTicks() => SoapyCodes.ToTicks(Device.ReadTimeNs(""), SampleRateHz);

    public bool? ReadReferenceLock() => Device.ReadLock();

    public virtual void Dispose()
    {
        // The stream must outlive the thread that uses it.
        if (Task.WaitAny([_work], TimeSpan.FromSeconds(5)) == 0 && _stream != 0)
        {
            Deactivate();
            _ = SoapySDRDevice_closeStream(Device.Handle, _stream);
            _stream = 0;
        }
    }

    /// <summary>Stream calls block, so each burst gets a thread.</summary>
    protected Task Start(Action work) =>
        _work = Task.Factory.StartNew(work, CancellationToken.None, TaskCreationOptions.LongRunning, TaskScheduler.Default);

    protected double SecondsUntil(long ticks) => Math.Clamp((ticks - ReadClockTicks()) / SampleRateHz, 0, LongestWaitS);

    protected int Activate(int flags, long timeNs, int count) =>
        SoapySDRDevice_activateStream(Device.Handle, Stream, flags, timeNs, (nuint)count);

    protected void Deactivate() => _ = SoapySDRDevice_deactivateStream(Device.Handle, _stream, 0, 0);

    protected DeviceFaultException StreamFault(int code) =>
        code switch
        {
            SoapyCodes.TimeError => Device.Fault(
                DeviceFault.Late,
                "the burst reached the radio after its time. If this recurs, raise radio.lead_time_s"
            ),
            SoapyCodes.Underflow => Device.Fault(
                DeviceFault.Underflow,
                "it ran out of samples within the burst. If this recurs, raise radio.lead_time_s"
            ),
            SoapyCodes.Overflow or SoapyCodes.Corruption => Device.Fault(
                direction == SoapyCodes.Receive ? DeviceFault.Overflow : DeviceFault.Underflow,
                "samples were lost"
            ),
            SoapyCodes.NotSupported => Device.Fault(DeviceFault.Unsupported, "its driver cannot stream at a timestamp"),
            SoapyCodes.Timeout => Device.Fault(DeviceFault.NoAnswer, "the stream stalled"),
            _ => Device.Fault(DeviceFault.NoAnswer, Invariant($"the stream failed with code {code}")),
        };
}
