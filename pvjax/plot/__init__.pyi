from pvjax.plot.comparison import convergence as convergence, ranking as ranking
from pvjax.plot.fitted import curve as curve
from pvjax.plot.glance import overview as overview
from pvjax.plot.module import prediction as prediction, trend as trend
from pvjax.plot.series import parameters as parameters, quality as quality
