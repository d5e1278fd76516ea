using System.Diagnostics;
using IrsFl.Testbed.Devices;
using IrsFl.Testbed.Settings;
using static IrsFl.Testbed.Drivers.Soapy.SoapyNative;

namespace IrsFl.Testbed.Drivers.Soapy;

/// <summary>One direction of one radio: its tuning, its clock, and its stream with a thread of its own.</summary>
internal abstract unsafe class SoapyStream(SoapyDevice device, StreamSetup setup, RadioSettings radio)
    : IRadio,
        IAdjustableGain,
        IDisposable
{
    /// <summary>Short, so that a stop is noticed at once.</summary>
    protected const int PollUs = 10_000;

    /// <summary>How long after its end a burst may take to be reported or delivered.</summary>
    protected const double GraceS = 0.5;

    /// <summary>No real burst is scheduled further ahead; a wrong clock must not turn into a long wait.</summary>
    public const double LongestWaitS = 120;

    // Radios without timestamps all count from here.
    private static readonly long ComputerClockOrigin = Stopwatch.GetTimestamp();
    private readonly DriverThread _thread = device.CreateThread();
    private nint _stream;
    private double? _sampleRateHz;
    private double[] _tunedGainsDb = [];
    private volatile bool _isClosing;

    public RadioDescription Description => Device.Description;

    public virtual double TimingUncertaintyS => 0;

    public SoapyDevice Device { get; } = device;

    public StreamSetup Setup { get; } = setup;

    protected RadioSettings Radio { get; } = radio;

    public double SampleRateHz => _sampleRateHz ?? throw NotTuned();

    public long ComputerTicks => (long)(Stopwatch.GetElapsedTime(ComputerClockOrigin).TotalSeconds * SampleRateHz);

    protected nint Stream => _stream != 0 ? _stream : throw NotTuned();

    /// <summary>The samples in one of the driver's packets or buffers.</summary>
    public int MtuSamples { get; private set; }

    public bool IsClosing => _isClosing;

    public virtual RadioTuning Tune(RadioTuning requested) =>
        Device.Call(() =>
        {
            var tuner = new StreamTuner(Device, Setup, Radio);
            tuner.Set(requested);
            // Setting a stream up can take longer than a burst's lead time, so it is done now.
            if (_stream == 0)
            {
                OpenStream();
            }

            tuner.RecalibrateDcOffset(requested.CarrierHz);
            var found = tuner.ReadBack();
            _sampleRateHz = found.SampleRateHz;
            _tunedGainsDb = tuner.ReadGains();
            Device.Clock.Forget();
            return found;
        });

    public double[] ChangeGains(double[] changesDb) =>
        Device.Call<double[]>(() =>
        {
            var tuner = new StreamTuner(Device, Setup, Radio);
            tuner.SetGains([.. _tunedGainsDb.Zip(changesDb, (tunedDb, changeDb) => tunedDb + changeDb)]);
            return [.. tuner.ReadGains().Zip(_tunedGainsDb, (foundDb, tunedDb) => foundDb - tunedDb)];
        });

    public virtual long ReadClockTicks() =>
        Device.ClockStream is { } stream ? stream.ReadClockTicks()
        : Device.IsTimed ? SoapyCodes.ToTicks(Device.Clock.NowNs, SampleRateHz)
        : ComputerTicks;

    public bool? ReadReferenceLock() => Device.ReadLock();

    public void Dispose()
    {
        _isClosing = true;
        // On the stream's own thread, so after its last burst, and never if that hangs.
        Task.WaitAny(Start(CloseStream));
        _thread.Dispose();
    }

    protected static InvalidOperationException NotTuned() => new("The radio must be tuned first.");

    /// <summary>For a stream that is opened only to run. It is closed also if the tuning fails.</summary>
    protected RadioTuning TuneAndClose(Func<RadioTuning> tune)
    {
        try
        {
            return tune();
        }
        finally
        {
            Device.Call(CloseStream);
        }
    }

    public Task Start(Action work) =>
        _thread.Start(
            () =>
            {
                work();
                return true;
            },
            Device.CallTimeoutS
        );

    public double SecondsUntil(long ticks) => Math.Clamp((ticks - ReadClockTicks()) / SampleRateHz, 0, LongestWaitS);

    /// <summary>Waits for this tick, unless cancelled. False if the clock has not reached it so long after it should have.</summary>
    public bool WaitForClock(long ticks, double patienceS, CancellationToken cancellation)
    {
        var remainingS = SecondsUntil(ticks);
        var giveUp = new Deadline(remainingS + patienceS);
        while (remainingS > 0 && !cancellation.WaitHandle.WaitOne((int)Math.Ceiling(remainingS * 1e3)))
        {
            var isLastLook = giveUp.HasPassed;
            remainingS = SecondsUntil(ticks);
            if (remainingS > 0 && isLastLook)
            {
                return false;
            }
        }

        return true;
    }

    /// <summary>Sleeps until the deadline. False if it was interrupted, or the stream is being closed.</summary>
    protected bool SleepUntil(Deadline deadline, Func<bool> isInterrupted)
    {
        while (!isInterrupted() && !IsClosing)
        {
            DriverThread.ReportProgress();
            if (deadline.HasPassed)
            {
                return true;
            }

            Thread.Sleep((int)Math.Ceiling(Math.Clamp(deadline.RemainingS * 1e3, 0, PollUs / 1e3)));
        }

        return false;
    }

    public void Activate(int flags = 0, long timeNs = 0)
    {
        var code = SoapySDRDevice_activateStream(Device.Handle, Stream, flags, timeNs, 0);
        DriverThread.ReportProgress();
        if (code < 0)
        {
            throw StreamFault(code);
        }
    }

    protected void Deactivate()
    {
        DriverThread.ReportProgress();
        _ = SoapySDRDevice_deactivateStream(Device.Handle, _stream, 0, 0);
    }

    public DeviceFaultException StreamFault(int code) =>
        code switch
        {
            SoapyCodes.TimeError when !Device.IsTimed => Device.Fault(
                DeviceFault.Late,
                "the computer missed the burst's time. If this recurs, raise radio.lead_time_s and radio.timing_uncertainty_s"
            ),
            SoapyCodes.TimeError => Device.Fault(
                DeviceFault.Late,
                "the burst reached the radio after its time. If this recurs, raise radio.lead_time_s"
            ),
            SoapyCodes.Underflow => Device.Fault(
                DeviceFault.Underflow,
                "it ran out of samples within the burst. If this recurs, raise radio.lead_time_s"
            ),
            SoapyCodes.Overflow or SoapyCodes.Corruption => Device.Fault(
                Setup.Direction == SoapyCodes.Receive ? DeviceFault.Overflow : DeviceFault.Underflow,
                "samples were lost. If this recurs, lower radio.sample_rate_hz"
            ),
            SoapyCodes.NotSupported => Device.Fault(DeviceFault.Unsupported, "its driver cannot stream as asked"),
            SoapyCodes.Timeout => Device.Fault(DeviceFault.NoAnswer, "the stream stalled"),
            _ => Device.Fault(DeviceFault.NoAnswer, Invariant($"the stream failed with code {code}")),
        };

    /// <summary>To be called on one of the radio's threads, as is closing.</summary>
    public void OpenStream(string extraArguments = "")
    {
        nuint[] channels = [.. Setup.Channels.Select(channel => (nuint)channel)];
        // Of a key given twice the last counts, so the bench file has the last word.
        string[] lists = [Device.Traits.StreamArguments, extraArguments, Setup.StreamArguments];
        var arguments = SoapySDRKwargs_fromString(string.Join(',', lists.Where(list => list != "")));
        try
        {
            _stream = Device.Checked(
                SoapySDRDevice_setupStream(Device.Handle, Setup.Direction, "CF32", channels, (nuint)channels.Length, &arguments),
                DeviceFault.Unsupported
            );
        }
        finally
        {
            SoapySDRKwargs_clear(&arguments);
        }

        MtuSamples = (int)Math.Clamp(Device.Checked(SoapySDRDevice_getStreamMTU(Device.Handle, _stream)), 1, 1 << 24);
    }

    public virtual void CloseStream()
    {
        if (_stream != 0)
        {
            Deactivate();
            DriverThread.ReportProgress();
            _ = SoapySDRDevice_closeStream(Device.Handle, _stream);
            _stream = 0;
        }
    }
}
